"""Where the region ends along lines through a feasible point, and the scales that follow from that."""
