"""Where work runs: processes, the local pool and Dask. It knows nothing of tuning."""
