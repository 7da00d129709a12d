"""A simulated Danish winter, taken through the same steps as a user's data."""
