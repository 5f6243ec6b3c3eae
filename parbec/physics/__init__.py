"""The model, the rotating frame, and the terms of the Hamiltonian."""
