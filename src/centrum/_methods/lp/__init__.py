"""Lp-Adaptation (Asmus 2017): a ball that adapts its place, size and shape to a given hit probability."""
