"""Designs made of allowed values, which are searched for together."""
