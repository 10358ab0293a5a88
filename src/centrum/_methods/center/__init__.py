"""From the components of a region to one centre that lies well inside."""
