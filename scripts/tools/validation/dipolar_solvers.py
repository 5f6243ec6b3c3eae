"""The dipolar potential of a Gaussian, by each solver, against a one-dimensional integral."""

import math

import numpy as np

from parbec import Grid, Model, Wavefunction
from parbec.core.arrays import Array
from parbec.dipolar.method import SOLVERS
from parbec.model.hamiltonian import Hamiltonian
from tools.tables import table
from tools.validation.page import Check, Data, Section, figure, image, short

SIDES, SPACING, EPSILON = (12, 16, 24, 32), 0.25, 0.25
CLOUD = 3.0  # errors are taken within this distance of the centre along each axis
AXIS = np.array([2.0, 1.0, 2.0]) / 3
MODELS = ("3D", "SDM", "SAM")


def exact(model: str, points: list[Array]) -> Array:
    """L_n (G * rho) for rho = exp(-r^2) / pi^(d/2). G is an integral over s of Gaussians exp(-r^2 s^2).

    Each of them convolves with rho to a Gaussian exp(-r^2 q^2), where q^2 = s^2 / (1 + s^2).
    """
    nodes, weights = np.polynomial.legendre.leggauss(96)
    angles, weights = np.pi / 4 * (nodes + 1), np.pi / 4 * weights  # s = tan(angle), so q = sin(angle)
    if model == "3D":
        weights = weights * np.cos(angles) / 2
    elif model == "SAM":
        weights = weights / np.sqrt(1 + 2 * (EPSILON * np.tan(angles)) ** 2)
    radius2, along = sum(x * x for x in points), sum(n * x for n, x in zip(AXIS, points, strict=False))
    total = np.zeros(np.shape(radius2))
    for q2, weight in zip(np.sin(angles) ** 2, weights, strict=True):
        factor = 4 * q2**2 * along**2 - 2 * q2 * np.sum(AXIS[: len(points)] ** 2)
        if model != "3D":
            factor = factor - AXIS[2] ** 2 * (4 * q2**2 * radius2 - 4 * q2)
        total += weight * factor * np.exp(-q2 * radius2)
    return total / math.pi**1.5


def errors(model: str, side: int) -> dict[str, float]:
    """The largest relative error of each solver, in a box of that side."""
    dim = 3 if model == "3D" else 2
    grid = Grid(points=[round(side / SPACING)] * dim, size=[side] * dim)
    psi, potential = Wavefunction(grid), np.empty(grid.local_shape)
    psi.values[...] = np.exp(-sum(x * x for x in grid.local_axes()) / 2) / math.pi ** (dim / 4)
    near = np.abs(grid.axes[0]) < CLOUD
    wanted = exact(model, list(np.meshgrid(*[grid.axes[0][near]] * dim, indexing="ij", sparse=True)))
    found = {}
    for solver in SOLVERS:
        if (model, solver) != ("SAM", "dirichlet"):
            sam: Data = {"reduction": "sam", "epsilon": EPSILON} if model == "SAM" else {}
            dipoles = Model(trap=[0] * dim, eta=1, dipole_axis=AXIS.tolist(), dipole_solver=solver, **sam)
            Hamiltonian(grid, dipoles).potential_energy(psi, potential)
            found[solver] = float(np.abs(potential[np.ix_(*[near] * dim)] - wanted).max() / np.abs(wanted).max())
    return found


def measure() -> Data:
    return {model: [errors(model, side) for side in SIDES] for model in MODELS}


def describe(data: Data) -> Section:
    curves = {(model, solver): [row[solver] for row in data[model]] for model in MODELS for solver in data[model][0]}
    with figure("dipolar_solvers", 1, 3, (9, 3), sharey=True) as panels:
        for (model, solver), curve in curves.items():
            axes = panels[MODELS.index(model)]
            axes.semilogy(SIDES, curve, "o-", color=f"C{SOLVERS.index(solver)}", label=solver)
            axes.set(title=model, xlabel="side of the box", xticks=SIDES)
        panels[0].set(ylabel="relative error")
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    rows = [[model, f"`{solver}`", *map(short, curve)] for (model, solver), curve in curves.items()]
    text = rf"""
The dipolar potential of the density $\exp(-r^2)$, with dipoles along (2, 1, 2), is computed at h = {SPACING}.
It is compared with the exact potential. The entries are the largest error within {CLOUD:g} of the centre along each
axis, divided by the largest potential. The SAM has epsilon = {EPSILON}.
`cutoff` has its default radius, which is half the side of the box.

{table(["Model", "Solver", *(f"Side {side}" for side in SIDES)], rows)}

{image("dipolar_solvers", "The error of each dipolar solver against the side of the box")}

`free` is exact in any box that holds the cloud. `cutoff` becomes exact once its radius spans the cloud. The errors of
`dirichlet`, which is the paper's solver, and of `periodic` fall only as a power of the side, for any grid spacing.
"""
    worst = max(max(curves[model, "free"]) for model in MODELS)
    return Section("Dipolar solvers", text, [Check("`free` solver: error in any model and box", worst, 1e-12)])
