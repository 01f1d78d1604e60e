"""Monte Carlo studies: many trials at each point of a sweep, set beside the Cramér-Rao bound."""
