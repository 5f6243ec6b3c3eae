"""Initial conditions, and the noise of the truncated Wigner method."""
