"""Section 5.2 of the paper: the centre of mass against its ODE."""

import numpy as np
from scipy.linalg import expm

from parbec.core.arrays import Array
from tools.tables import table
from tools.validation.page import Check, Data, Section, figure, image, largest, short
from tools.validation.running import columns_of, resolution

EXAMPLE = "paper_center_of_mass"
RUNS = (  # gamma_y, Omega, last time, dipolar solver
    (1.0, 0.5, 100, "free"),
    (1.1, 0.5, 100, "free"),
    (1.0, 4.0, 10, "free"),
    (1.1, 4.0, 10, "free"),
    (1.1, 0.0, 10, "free"),
    (1.1, 0.5, 10, "dirichlet"),
)
STEP = "dynamics.dt=0.0125"  # beyond the recommended step, and harmless here, as the table shows
DRAWN = 4


def ode(gamma_y: float, omega: float, times: Array, sign: int = 1) -> Array:
    """x and y of the solution that starts at (1, 1) with the velocity sign * Omega J x."""
    turn, start = omega * np.array([[0, 1], [-1, 0]]), np.ones(2)
    system = np.block([[np.zeros((2, 2)), np.eye(2)], [-np.diag([1, gamma_y**2]) - turn @ turn, 2 * turn]])
    return np.array(expm(times[:, None, None] * system) @ np.concatenate([start, sign * turn @ start]))[:, :2].T


def measure() -> Data:
    runs = [
        columns_of(
            EXAMPLE,
            STEP,
            f"model.trap=[1,{gamma_y}]",
            f"model.omega={omega}",
            f"model.dipole_solver={solver}",
            f"dynamics.until={until}",
            f"output.observables_every={0.1 if until > 10 else 0.05}",
        )
        for gamma_y, omega, until, solver in RUNS
    ]
    return {"runs": runs}


def describe(data: Data) -> Section:
    rows, worst = [], 0.0
    for (gamma_y, omega, until, solver), run in zip(RUNS, data["runs"], strict=True):
        centre = np.array([run["center_x"], run["center_y"]])
        miss, as_printed = (largest(centre - ode(gamma_y, omega, run["t"], sign)) for sign in (1, -1))
        rows.append([gamma_y, omega, until, f"`{solver}`", short(miss), short(as_printed)])
        worst = max(worst, miss) if solver == "free" else worst
    with figure("centre_of_mass", 2, DRAWN, (10, 4.8)) as panels:
        for (path, series), (gamma_y, omega, *_), run in zip(panels.T, RUNS, data["runs"], strict=False):
            path.plot(run["center_x"], run["center_y"], linewidth=0.7)
            path.set(title=rf"$\gamma_y$ = {gamma_y:g}, $\Omega$ = {omega:g}", xlabel="x", ylabel="y", aspect=1)
            last = run["t"] >= run["t"][-1] - (15 if run["t"][-1] > 10 else 3)
            times = run["t"][last]
            for name, exact, colour in zip("xy", ode(gamma_y, omega, times[::4]), ("C0", "C1"), strict=True):
                series.plot(times, run[f"center_{name}"][last], color=colour, linewidth=1, label=name)
                series.plot(times[::4], exact, "o", color=colour, markersize=3, label=f"{name}, ODE")
            series.set(xlabel="t")
        series.figure.legend(*series.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    text = rf"""
This is section 5.2 of the paper (example `{EXAMPLE}`). A vortex state is displaced to (1, 1), with
dipoles along x, on {resolution(EXAMPLE, STEP)}.
The paper's text gives no values of $\Omega$, so these were chosen here. The entries are the largest distance, in x or
y, from the solution of the paper's ordinary differential equation (ODE) for the centre of mass.

{table(["gamma_y", "Omega", "Until", "Solver", "From the ODE", "With the printed initial velocity"], rows)}

{image("centre_of_mass", "Paths of the centre of mass, and its coordinates beside the ODE at the end of each run")}

The grid spacing sets the error of `free`. The ODE holds only if the dipolar forces cancel in pairs. The boundary of the
`dirichlet` solver prevents this.
"""
    return Section("Centre of mass", text, [Check("Centre of mass: distance from its ODE", worst, 1e-5)])
