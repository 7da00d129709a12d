"""The operational cycle: everything that follows a model run, from one recipe."""
