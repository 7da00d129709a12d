"""The SVD correction of DMI Scientific Report 13-02."""
