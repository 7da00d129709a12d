"""The probability that a road is slippery, learned from its own sensors."""
