"""Running tasks on a Dask cluster. Its modules need the ``dask`` extra."""
