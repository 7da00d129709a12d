"""Road surface and ice forecasts from a store."""
