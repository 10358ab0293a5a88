"""Measured data as a spec."""
