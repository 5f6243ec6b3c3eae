"""The grid, its sine and Fourier bases, and what is done to a field one axis at a time."""
