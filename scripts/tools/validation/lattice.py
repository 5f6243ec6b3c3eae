"""Section 5.4 of the paper: a vortex lattice at rest, in a changed trap, and with dipoles switched on."""

import math

import h5py
import numpy as np
from scipy.spatial import KDTree

from parbec.io.reader import Run
from tools.tables import table
from tools.validation.page import Check, Data, Section, drift, figure, image, short
from tools.validation.running import finished, resolution

CASES = {"i": "trap (1.05, 0.95)", "ii": "eta = -600, dipoles along x"}
OFTEN, DRAWN = 0.1, (0, 2, 4, 7, 10)
LONGEST_HOP = 0.5  # between snapshots; a quarter of the distance from one vortex to the next
AT_REST = ("dynamics.model.trap=[1,1]", "dynamics.order=4", "dynamics.dt=0.004", "dynamics.until=2")


def followed(run: Run) -> int:
    """How many of the first snapshot's vortices can be traced through all the others."""
    positions = run.snapshots[0].vortices()[0]
    for snapshot in run.snapshots[1:]:
        now, charges = snapshot.vortices()
        hops, nearest = KDTree(now[charges == 1]).query(positions)
        positions = now[charges == 1][np.unique(nearest[hops < LONGEST_HOP])]
    return len(positions)


def _summary(run: Run) -> Data:
    drawn = [run.snapshots[round(t / OFTEN)] for t in DRAWN]
    return {
        "columns": run.observables,
        "followed": followed(run),
        "half_side": run.snapshots[0].axes[0][-1],
        "pictures": [(np.abs(snapshot.psi()) ** 2, snapshot.vortices()[0]) for snapshot in drawn],
    }


def measure() -> Data:
    often = f"output.snapshots_every={OFTEN}"
    with finished("paper_lattice_i", often) as squeezed:
        path = squeezed.folder / "ground_state.h5"
        with h5py.File(path) as file:
            data: Data = {"i": _summary(squeezed), "ground": dict(file.attrs)}
        same_lattice = (f"initial.file={path}", "ground_state.starts=1")
        with finished("paper_lattice_ii", often, *same_lattice) as dipolar:
            data["ii"] = _summary(dipolar)
        with finished("paper_lattice_i", *AT_REST, *same_lattice) as still:
            first, last = still.snapshots[0], still.snapshots[-1]
            change = last.psi() - np.exp(-1j * data["ground"]["mu"] * last.t) * first.psi()
            cell = math.prod(axis[1] - axis[0] for axis in first.axes)
            data["change"] = np.linalg.norm(change) * math.sqrt(cell)
    return data


def describe(data: Data) -> Section:
    ground, at_first = data["ground"], int(data["i"]["columns"]["vortices"][0])
    rows = []
    for case, change in CASES.items():
        columns = data[case]["columns"]
        counts = columns["vortices"]
        steady_until = columns["t"][np.cumprod(counts == at_first) == 1][-1]
        span = " or ".join(f"{count:.0f}" for count in np.unique(counts))
        rows.append(
            [f"({case}) {change}", data[case]["followed"], f"{steady_until:g}", span, short(drift(columns["energy"]))]
        )
    with figure("lattice", 2, len(DRAWN), (11, 5), sharex=True, sharey=True) as panels:
        for case, row in zip(CASES, panels, strict=True):
            side = data[case]["half_side"]
            for axes, t, (density, positions) in zip(row, DRAWN, data[case]["pictures"], strict=True):
                axes.imshow(density.T, origin="lower", extent=(-side, side) * 2, cmap="Blues")
                axes.plot(*positions.T, "o", color="C3", markersize=1.5)
                axes.set(title=f"({case}) t = {t}: {len(positions)}", xlim=(-13, 13), ylim=(-13, 13))
    header = ["Case", f"Of the {at_first}, tracked to the end", "Count unchanged until", "Count", "Change of energy"]
    text = rf"""
This is section 5.4 of the paper (examples `paper_lattice_i` and `paper_lattice_ii`). It has $\beta = 1000$ and
$\Omega = 0.9$, on {resolution("paper_lattice_i")}.

From a Gaussian and one more initial guess, the minimisation reaches {at_first} vortices,
with E = {ground["energy"]:.8f} and a residual of {short(ground["residual"])}, in {ground["iterations"]} iterations.
Other guesses may lead to a lower energy. This state is then evolved in the same model to $t = 2$, at order 4 with
dt = 0.004. It differs from $`\exp(-i \mu t) \psi`$ by {short(data["change"])} in the L2 norm.

Each case then runs to t = {DRAWN[-1]}, and every vortex is tracked through snapshots {OFTEN} apart.

{table(header, rows)}

{image("lattice", "The density, with the vortices that were found and their number, in the two cases")}

The paper reports that the number of vortices is conserved. This holds for the vortices that were in the cloud, but
the count can still change. More vortices lie in the dilute edge of the cloud, and parbec counts only those inside the
contour at 1% of the peak density. When the cloud stretches and covers one of them, the count rises.
"""
    checks = [
        Check("Lattice: residual", ground["residual"], 1e-8),
        Check("Lattice: change of the ground state in real time", data["change"], 1e-6),
        Check("Lattice: vortices lost in the changed trap", at_first - data["i"]["followed"], 0),
    ]
    return Section("A vortex lattice", text, checks)
