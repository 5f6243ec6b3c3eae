"""The grid, its sine and Fourier bases, and spectral operations on fields, done one axis at a time."""
