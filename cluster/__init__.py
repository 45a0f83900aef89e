"""Runs keyed tasks on dask, here or through a job queue."""
