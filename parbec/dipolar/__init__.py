"""The dipolar term and its four solvers."""
