"""Any program as a model."""
