"""Section 5.1 of the paper: errors against the grid spacing and against the time step."""

import math

import numpy as np
from scipy import fft

from parbec import Grid, Model, Wavefunction, evolve
from parbec.core.arrays import Array
from tools.tables import table
from tools.validation.page import Check, Data, Section, largest, short

SIDE = 32
INITIAL_CONDITION = "exp(-(x**2 + 2 * y**2) / 2) / pi**0.25"
BETAS = (33.5914, 58.7849, 92.3762, 119.8488)
# As 1 / h and 1 / dt. A longer step would advance the finest grid's highest modes by over pi, which is unstable.
RESOLUTIONS, FINEST, STEPS_OF_TABLE_1 = (2, 4, 8, 16), 20, 1280
STEPS, GRID_OF_TABLE_2, STEPS_OF_ORDER_6 = (40, 80, 160, 320, 640), 8, 64
PRINTED_1 = (
    ("6.2e-2", "1.8e-4", "5.9e-11", "< 1e-11"),
    ("2.0e-1", "2.3e-3", "2.6e-8", "2.6e-11"),
    ("4.8e-1", "1.3e-2", "1.7e-6", "6.2e-10"),
    ("1.3", "7.7e-2", "9.5e-5", "3.1e-8"),
)
PRINTED_2 = (
    ("1.0e-3", "2.6e-4", "6.5e-5", "1.6e-5", "4.0e-6"),
    ("2.5e-3", "6.3e-4", "1.6e-4", "3.9e-5", "9.8e-6"),
    ("5.0e-3", "1.2e-3", "3.1e-4", "7.7e-5", "1.9e-5"),
    ("1.1e-2", "2.8e-3", "6.9e-4", "1.7e-4", "4.3e-5"),
)


def solve(beta: float, resolution: int, steps: int, order: int = 2, normalised: bool = True) -> Array:
    """The Lagrangian field at t = 1, for the grid spacing 1 / `resolution`."""
    psi = Wavefunction(Grid(points=[SIDE * resolution] * 2, size=[SIDE] * 2))
    psi.values[...] = 1
    psi.multiply(INITIAL_CONDITION)
    if normalised:
        psi.normalise()
    evolve(psi, Model(omega=0.4, beta=beta, eta=-7.5, dipole_solver="dirichlet"), until=1, dt=1 / steps, order=order)
    return psi.values.copy()


def distance(field: Array, reference: Array) -> float:
    """The l2 norm of the difference at the points of `field`, where the sine series of `reference` is summed."""
    points, modes = len(field), len(reference)
    if points != modes:
        sines = np.sin(np.pi * np.outer((np.arange(points) + 0.5) / points, np.arange(1, modes + 1))) / modes
        sines[:, -1] /= 2
        reference = sines @ fft.dstn(reference, type=2) @ sines.T
    return float(np.linalg.norm(field - reference)) * SIDE / points


def measure() -> Data:
    in_space, in_time, as_printed = [], [], []
    for beta in BETAS:
        exact = solve(beta, FINEST, STEPS_OF_TABLE_1)
        in_space.append([distance(solve(beta, resolution, STEPS_OF_TABLE_1), exact) for resolution in RESOLUTIONS])
        exact = solve(beta, GRID_OF_TABLE_2, STEPS_OF_ORDER_6, order=6)
        in_time.append([distance(solve(beta, GRID_OF_TABLE_2, steps), exact) for steps in STEPS])
        exact = solve(beta, GRID_OF_TABLE_2, STEPS_OF_ORDER_6, order=6, normalised=False)
        as_printed.append(distance(solve(beta, GRID_OF_TABLE_2, 80, normalised=False), exact))
    return {"in_space": np.array(in_space), "in_time": np.array(in_time), "as_printed": as_printed}


def _beside(measured: Array, printed: tuple[tuple[str, ...], ...]) -> list[list[object]]:
    return [
        [beta, *(f"**{short(ours)}** ({theirs})" for ours, theirs in zip(*rows, strict=True))]
        for beta, *rows in zip(BETAS, measured, printed, strict=True)
    ]


def describe(data: Data) -> Section:
    orders = np.log2(data["in_time"][:, :-1] / data["in_time"][:, 1:])
    text = rf"""
This is section 5.1 of the paper (example `paper_accuracy`). It uses the SDM with $\Omega = 0.4$, $\eta = -7.5$ and
dipoles along z, in the box $`[-16, 16]^2`$, with Strang splitting and the paper's `dirichlet` solver. The entries are
l2 errors at $t = 1$. The **measured** error is bold, and the error that the paper prints is in brackets.

**Table 1, the grid spacing h.** Every run has dt = 1/{STEPS_OF_TABLE_1}, as does the reference, at h = 1/{FINEST}.

{table(["beta", *(f"h = 1/{resolution}" for resolution in RESOLUTIONS)], _beside(data["in_space"], PRINTED_1))}

**Table 2, the time step.** Every run has h = 1/{GRID_OF_TABLE_2}, as does the reference, of order 6 with
dt = 1/{STEPS_OF_ORDER_6}.

{table(["beta", *(f"dt = 1/{steps}" for steps in STEPS)], _beside(data["in_time"], PRINTED_2))}

The error falls spectrally with h, and with order {orders.min():.2f} to {orders.max():.2f} in dt. The digits differ
from the paper's. Its initial condition has the norm {math.sqrt(math.pi / 2):.4f}, and is normalised here.
Without normalising, the errors are {", ".join(map(short, data["as_printed"]))} at dt = 1/80.
These also differ from the paper's.
"""
    checks = [
        Check(
            "Table 1: largest error at h = 1/16 (the limit is the largest printed)",
            data["in_space"][:, -1].max(),
            3.1e-8,
        ),
        Check("Table 2: distance of the order from 2, at the smallest steps", largest(orders[:, -1] - 2), 0.01),
    ]
    return Section("Accuracy in space and time", text, checks)
