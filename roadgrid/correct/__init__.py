"""The correction methods and the decision tree."""
