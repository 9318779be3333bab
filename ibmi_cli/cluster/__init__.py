"""The same solver on a Dask cluster. Dask is the optional extra `cluster`."""
