"""Solvers for the dipolar potential: free-space, periodic, cut-off and Dirichlet.

Each evaluates the sum of M_ij d_i d_j (G * rho) for a symmetric matrix M. In 3D, G = 1 / (4 pi r). In 2D it is the
kernel of the surface adiabatic model (SAM) or of the surface density model (SDM).
"""
