"""Where Dask runs the work: threads, local processes, a scheduler or batch jobs."""
