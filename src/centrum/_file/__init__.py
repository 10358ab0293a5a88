"""The problem file, apart from what is particular to one kind of model."""
