"""Many recordings, on Dask: the plan, its tasks, the cluster that runs them, and the report."""
