"""A likelihood for the CMB's parameters, its best fit, and what would shift it."""
