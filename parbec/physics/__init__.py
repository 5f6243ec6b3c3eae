"""What the terms are built from: the gas, its parameters and units, the rotating frame, and the wavefunction."""
