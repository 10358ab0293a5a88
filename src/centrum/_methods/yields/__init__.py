"""Counting the yield, and raising it."""
