"""Minimisation within a convex set, by CMA-ES or Gaussian Adaptation."""
