"""The blocked matrix, in memory, on disk or in Dask."""
