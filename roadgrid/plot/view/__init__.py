"""The page for the duty forecaster."""
