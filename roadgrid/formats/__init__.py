"""Files to cubes and back."""
