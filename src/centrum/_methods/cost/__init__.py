"""The cheapest design at a required yield: found on a fit, and confirmed by the model."""
