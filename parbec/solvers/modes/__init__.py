"""Bogoliubov modes: the small oscillations of a stationary state."""
