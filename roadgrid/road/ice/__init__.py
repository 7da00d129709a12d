"""The probability of ice at sites and along a route, after Berrocal, Raftery, Gneiting and Steed (2007)."""
