"""Model files: GRIB 1 and 2, CF NetCDF and WRF output."""
