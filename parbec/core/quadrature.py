"""Composite Gauss-Legendre quadrature."""

import numpy as np

from parbec.core.arrays import Array


def gauss_legendre(edges: Array, order: int = 16) -> tuple[Array, Array]:
    """Nodes and weights, with `order` of them between each two edges."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
