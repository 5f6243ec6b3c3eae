"""Bogoliubov-de Gennes (BdG) modes of a stationary state."""
