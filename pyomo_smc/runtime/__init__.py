"""The clock, threads and Dask. Nothing here knows what the work is."""
