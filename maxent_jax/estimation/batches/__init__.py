"""Many fits at once: over cores, devices or a Dask cluster."""
