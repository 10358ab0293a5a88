"""The region from few calls: fit the measurements, run the plain methods on the fit, and check it with fresh calls."""
