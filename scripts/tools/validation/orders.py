"""The order in time of each splitting, when the trap and the dipoles rotate and a stirrer moves."""

import math
from itertools import pairwise

import numpy as np

from parbec import Grid, Model, evolve, initial_state
from parbec.core.arrays import Array
from tools.tables import table
from tools.validation.page import Check, Data, Section, short

# Order 6 starts at 12, since 6 steps would be halved to resolve the pulsing obstacle, and give the same field.
STEPS = {2: (8, 16, 32, 64), 4: (24, 48, 96, 192), 6: (12, 24, 48)}
UNTIL = 0.2
MODEL = Model(
    omega="0.7 + 1.5 * sin(20 * t)",
    trap=(1, 1.2, 1.5),
    potential="4 * sin(40 * t) * exp(-((x - 1)**2 + y**2) / 3)",
    beta=10,
    eta=-5,
    dipole_axis=("cos(15 * t)", 1, 1),
)


def measure() -> Data:
    grid = Grid(points=[40, 40, 30], size=[13, 13, 10.5])

    def solve(order: int, steps: int) -> Array:
        psi = initial_state(grid, MODEL, psi="(x - 0.3 + 1j * y) * exp(-((x - 0.5)**2 + y**2 + z**2) / 2)")
        evolve(psi, MODEL, until=UNTIL, dt=UNTIL / steps, order=order)
        return psi.values.copy()

    def changes(order: int) -> list[float]:
        fields = (solve(order, steps) for steps in STEPS[order])
        return [float(np.linalg.norm(a - b)) * math.sqrt(grid.cell_volume) for a, b in pairwise(fields)]

    return {str(order): changes(order) for order in STEPS}


def describe(data: Data) -> Section:
    changes = {order: data[str(order)] for order in STEPS}
    measured = {order: math.log2(found[-2] / found[-1]) for order, found in changes.items()}
    rows = [
        [order, ", ".join(map(str, STEPS[order])), ", ".join(map(short, changes[order])), f"{measured[order]:.2f}"]
        for order in STEPS
    ]
    text = rf"""
An off-centre vortex evolves in 3D, with an anisotropic trap, a varying $\Omega$, an oscillating dipole axis and a
pulsed obstacle, until t = {UNTIL}. The measured order follows from the last two changes.

{table(["Order", "Steps", "L2 change of psi as the steps are doubled", "Measured order"], rows)}
"""
    worst = max(abs(found - order) for order, found in measured.items())
    return Section("Higher orders", text, [Check("Orders 2, 4 and 6: distance of the measured order", worst, 0.2)])
