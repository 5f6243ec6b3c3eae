"""Values that other codes have published, and those of the independent solver for the same problems."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parbec import Grid, Model, Wavefunction, evolve, ground_state, initial_state, observables
from parbec.model.equation import Equation
from parbec.physics.laboratory import Scales
from parbec.terms.lhy import LeeHuangYang, angular_average
from tools.tables import table
from tools.validation.page import Check, Data, Section, largest, short

WIDTHS = ("width_x", "width_y", "width_z")
DIPOLAR_ENERGY, DIPOLAR_MU, DIPOLAR_WIDTHS = 4.339193, 5.81729, (2.06685, 0.87112, 1.20211)
ISOTROPIC = {"2D": 5.462457921846, "3D": 3.562388156892}
LOWEST_ROTATING = {"beta = 100, Omega = 0.8": 3.1903711, "beta = 500, Omega = 0.5": 8.0196707}
QUENCH = {1.01: (2.2056, 1.1795, 1.2891), 2.01: (2.4232, 1.4096, 1.0112)}
Q5, LHY = 6.8105184, 108.7754


def _relaxed(model: Model, points: list[int], size: list[float]) -> Wavefunction:
    """The ground state from the default initial guesses and settings."""
    psi = initial_state(Grid(points=points, size=size), model)
    ground_state(psi, model)
    return psi


def _scales(number: int, length_um: float) -> Scales:
    return Scales.of({"species": "164Dy", "number": number, "length_unit_um": length_um})


def measure() -> Data:
    problems = {
        "2D": (Model(beta=200), [96] * 2, [18.0] * 2),
        "3D": (Model(beta=200), [56] * 3, [14.0] * 3),
        "beta = 100, Omega = 0.8": (Model(beta=100, omega=0.8), [96] * 2, [20.0] * 2),
        "beta = 500, Omega = 0.5": (Model(beta=500, omega=0.5), [128] * 2, [20.0] * 2),
    }
    data: Data = {name: observables(_relaxed(*problem), problem[0]) for name, problem in problems.items()}

    coupling = _scales(5000, 1.0).factor("a0")
    data["kappa"], data["lambda"] = 100 * coupling, 132.7 * coupling
    model = Model(trap=(0.5, 1, 1.5), kappa=332.4918, lambda_=441.2167)
    psi = _relaxed(model, [72, 54, 56], [24, 15, 14])
    data["dipolar"] = observables(psi, model)
    stronger = replace(model, kappa=1.5 * 332.4918)
    for t in QUENCH:
        evolve(psi, stronger, until=t, dt=0.01)
        data[f"at {t}"] = [observables(psi, stronger)[name] for name in WIDTHS]

    coupling = _scales(1500, 0.555238).factor("a0")
    droplet = Equation(Model(kappa=70 * coupling, lambda_=132.607 * coupling, lhy_atoms=1500), psi.grid)
    data["q5"], data["lhy"] = angular_average(70, 132.607) / 70**2.5, droplet[LeeHuangYang].coefficient(0)
    return data


def _listed(values: Sequence[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def describe(data: Data) -> Section:
    dipolar, (slow, fast) = data["dipolar"], (data[name] for name in LOWEST_ROTATING)
    widths = [dipolar[name] for name in WIDTHS]
    rows: list[Sequence[object]] = [
        *([f"{name}, beta = 200: E", f"{data[name]['energy']:.12f}", f"{e} [1]", ""] for name, e in ISOTROPIC.items()),
        ["The same two: mu", _listed([data[name]["mu"] for name in ISOTROPIC], 7), "", "8.0688836, 4.7349616"],
        ["2D, beta = 100, Omega = 0.8: E", f"{slow['energy']:.7f}", "3.19044 [2]", "3.1903711"],
        ["Its mu", f"{slow['mu']:.5f}", "4.35078 [2]", "4.34942"],
        ["2D, beta = 500, Omega = 0.5: E", f"{fast['energy']:.7f}", "", "8.0196707"],
        ["3D dipolar: E", f"{dipolar['energy']:.6f}", "4.33909 [3]", DIPOLAR_ENERGY],
        ["Its mu", f"{dipolar['mu']:.5f}", "5.81621 [3]", DIPOLAR_MU],
        ["Its widths", _listed(widths, 5), "2.06698, 0.87081, 1.20261 [3]", _listed(DIPOLAR_WIDTHS, 5)],
        *(
            [f"Its widths {t} after kappa is raised by half", _listed(data[f"at {t}"], 4), f"{_listed(w, 4)} [3]", ""]
            for t, w in QUENCH.items()
        ),
        ["Its kappa and lambda, from its atoms", _listed([data["kappa"], data["lambda"]], 4), "", "332.4918, 441.2167"],
        ["Re Q5 at a = 70 a0, a_dd = 132.607 a0", f"{data['q5']:.7f}", f"{Q5} [4]", ""],
        ["LHY coefficient there, N = 1500, l = 0.555238 um", f"{data['lhy']:.4f}", f"twice {LHY} [4]", ""],
    ]
    quench = max(largest(np.divide(data[f"at {t}"], w) - 1) for t, w in QUENCH.items())
    text = f"""
The ground states use the default initial guesses. The trap is isotropic, except for the dipolar state. That state has
the trap (0.5, 1, 1.5), dipoles along z, N = 5000, a = 100 a0, a_dd = 132.7 a0 and a length unit of 1 um.

{table(["Quantity", "parbec", "Published", "Independent solver"], rows)}

The published values are [1] becGPP's benchmark results, and the sample outputs of [2] BEC-GP-ROT-OMP, [3] DBEC-GP-MPI
and [4] CUDA-BEC, which scales the LHY coefficient differently. [2] and [3] use finite differences, and [3] truncates
the dipolar kernel at a radius of 10. So they differ from the two spectral solvers by more than these differ from each
other. After the quench, the relative difference of the widths is at most {short(quench)} from [3].
"""
    units = ((data["kappa"], 332.4918), (data["lambda"], 441.2167), (data["q5"], Q5), (data["lhy"], LHY))
    checks = [
        Check("Energies at beta = 200", max(abs(data[name]["energy"] - e) for name, e in ISOTROPIC.items()), 1e-9),
        Check(
            "Rotating ground states: energy above the lowest known",
            max(data[name]["energy"] - e for name, e in LOWEST_ROTATING.items()),
            1e-6,
        ),
        Check(
            "Dipolar ground state: energy, mu and widths",
            largest(
                np.subtract([dipolar["energy"], dipolar["mu"], *widths], [DIPOLAR_ENERGY, DIPOLAR_MU, *DIPOLAR_WIDTHS])
            ),
            1e-5,
        ),
        Check("Dipolar quench: widths, relative", quench, 1e-2),
        Check("Laboratory units: kappa, lambda, Q5 and LHY, relative", max(abs(a / b - 1) for a, b in units), 1e-5),
    ]
    return Section("Published values", text, checks)
