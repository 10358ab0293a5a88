"""A design's room and the region's shape: ranges, what bounds them, convexity and symmetry."""
