"""A function in a Python file as a model."""
