"""Signs that a run's box, mesh or time step is too small for its results to be trusted."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parbec.analysis.observables import Measurement
from parbec.physics.hamiltonian import Hamiltonian
from parbec.spectral.box import AXES

EDGE_MASS = 1e-6  # share of the mass at the edge
HIGH_MODES = 0.9  # share of the highest wavenumber from which a mode counts as high
HIGH_MODE_MASS = 1e-6
ENERGY_DRIFT = 1e-3  # as a share of the sum of the terms' sizes, since the total may be near zero


class Health:
    """Gives each kind of warning once. `time` writes a time in the user's units."""

    def __init__(
        self, hamiltonian: Hamiltonian, warn: Callable[[str], None], time: Callable[[float], str] = "{:g}".format
    ) -> None:
        self._hamiltonian, self._warn, self._time = hamiltonian, warn, time
        self._warned: list[str] = []
        self._first_energy: float | None = None

    def state(self) -> dict[str, Any]:
        return {"warned": self._warned, "first_energy": self._first_energy}

    def restore(self, state: dict[str, Any]) -> None:
        self._warned, self._first_energy = list(state["warned"]), state["first_energy"]

    def check(self, measurement: Measurement) -> None:
        for kind, test in (("edge", self._edge), ("spectrum", self._spectrum), ("energy", self._energy)):
            if kind not in self._warned and (problem := next(test(measurement), None)):
                self._warned.append(kind)
                self._warn(f"at t = {self._time(measurement.row['t'])} {problem}")

    def _edge(self, measurement: Measurement) -> Iterator[str]:
        grid, model = self._hamiltonian.grid, self._hamiltonian.coefficients
        shares = measurement.mass_at_walls / measurement.row["mass"]
        periodic = grid.boundary == "periodic" and (not model.dipolar or model.dipole_solver == "periodic")
        # A gas is meant to fill an untrapped axis of a box that is periodic in every way.
        reached = [a for a in range(grid.dim) if shares[a] > EDGE_MASS and not (periodic and model.trap[a].absent)]
        if reached:
            names = " and ".join(AXES[axis] for axis in reached)
            yield (
                f"the cloud reaches the edge of the box along {names} ({shares[reached].max():.1e} of the mass); "
                "enlarge the grid's size there, and its points with it"
            )
        share = measurement.mass_at_cylinder / measurement.row["mass"]
        if not model.omega.absent and share > EDGE_MASS:
            yield (
                f"the cloud reaches the edge of the cylinder inscribed in the turning box ({share:.1e} of the mass); "
                "enlarge the grid's size along x and y, and its points with it"
            )

    def _spectrum(self, measurement: Measurement) -> Iterator[str]:
        shares = {}
        for axis, lines, power in zip(AXES, self._hamiltonian.grid.lines, measurement.spectra.power, strict=False):
            k = np.abs(lines.basis.wavenumbers)
            share = power[k >= HIGH_MODES * k.max()].sum() / measurement.row["mass"]
            if share > HIGH_MODE_MASS:
                shares[axis] = share
        if shares:
            yield (
                f"the spectrum reaches the highest modes along {' and '.join(shares)} ({max(shares.values()):.1e} of "
                "the mass); raise the grid's points there, or lower dt if this came on suddenly"
            )

    def _energy(self, measurement: Measurement) -> Iterator[str]:
        row = measurement.row
        if self._first_energy is None:
            self._first_energy = row["energy"]
        drift = abs(row["energy"] - self._first_energy)
        scale = sum(abs(row[f"energy_{name}"]) for name in self._hamiltonian.names)
        if self._hamiltonian.conserves_energy and drift > ENERGY_DRIFT * scale + 1e-12:
            yield f"the energy, which should be conserved, has drifted by {drift:.1e}; lower dt, or raise the order"
