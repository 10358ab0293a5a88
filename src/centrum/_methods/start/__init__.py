"""The search for a feasible point."""
