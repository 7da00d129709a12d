"""The diagnostics of DMI's two reports, as labelled data."""
