"""Gaussian Adaptation (Müller and Sbalzarini 2011)."""
