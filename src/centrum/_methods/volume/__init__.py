"""The volume: which estimator to use, and what it hands back."""
