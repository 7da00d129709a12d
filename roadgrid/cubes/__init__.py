"""The vocabulary: variables, units, times, pairing, derived quantities, the sun and errors."""
