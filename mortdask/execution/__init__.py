"""Where a graph of tasks runs: local cores, a dask scheduler, GPUs, or a batch system."""
