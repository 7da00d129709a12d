"""Grid geometry, values at points, optimal interpolation and coastlines."""
