"""What is measured on a state: observables, vortices, and error indicators."""
