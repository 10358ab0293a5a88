"""Regression on measurements: arrays in, a mean and a standard deviation per column out. It knows nothing of tasks."""
