"""Public data sets, taken through the main job."""
