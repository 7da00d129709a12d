"""A chart for each of the diagnostics in `roadgrid.correct.diagnostics`."""
