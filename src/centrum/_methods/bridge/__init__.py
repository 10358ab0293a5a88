"""Bridge sampling between chains on the region and a fitted mixture: the default estimator of the volume."""
