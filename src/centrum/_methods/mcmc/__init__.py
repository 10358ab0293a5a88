"""Metropolis chains, and whether they agree."""
