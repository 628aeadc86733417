"""Running tasks on a Dask cluster. Importing either module needs the ``dask`` extra."""
