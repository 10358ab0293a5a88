"""Least squares on the residuals of a spec with data: the best fit, and profile likelihoods."""
