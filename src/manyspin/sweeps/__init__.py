"""A study over a grid of parameters, on local processes or a Dask cluster."""
