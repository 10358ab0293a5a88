"""Finding the separate components of a region."""
