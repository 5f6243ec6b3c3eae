"""Observables, vortices, and the health of a run."""
