"""An MPI-parallel solver of the Gross-Pitaevskii equation, for rotating, dipolar Bose-Einstein condensates.

The names in `__all__` are the public API, described in docs/guides/python.md. Everything else is internal.

Example:
    grid, model = parbec.Grid(points=(64, 64), size=(16, 16)), parbec.Model(beta=200)
    psi = parbec.initial_state(grid, model)
    print(parbec.ground_state(psi, model).energy)
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from parbec.autogrid.automatic_grid import choose_grid
    from parbec.core.errors import HealthWarning, InputError, ParbecError
    from parbec.diagnostics.observables import observables
    from parbec.diagnostics.superfluid import superfluid_fraction
    from parbec.diagnostics.vortices import find_vortices
    from parbec.initial.initial_state import initial_state
    from parbec.initial.wigner_noise import add_fluctuations
    from parbec.io.reader import open_run
    from parbec.model.model import Model
    from parbec.physics.gas import Component
    from parbec.physics.wavefunction import Wavefunction
    from parbec.runner.run import run
    from parbec.scans.convergence import converge
    from parbec.scans.scan import scan
    from parbec.simulation.api import evolve, excitations, ground_state
    from parbec.simulation.callback import Callback
    from parbec.spectral.grid import Grid
    from parbec.terms.base import Term

# By module. Each is imported on first use, so that reading a run or checking a case does not start MPI.
_NAMES = {
    "autogrid.automatic_grid": ["choose_grid"],
    "core.errors": ["HealthWarning", "InputError", "ParbecError"],
    "diagnostics.observables": ["observables"],
    "diagnostics.superfluid": ["superfluid_fraction"],
    "diagnostics.vortices": ["find_vortices"],
    "initial.initial_state": ["initial_state"],
    "initial.wigner_noise": ["add_fluctuations"],
    "io.reader": ["open_run"],
    "model.model": ["Model"],
    "physics.gas": ["Component"],
    "physics.wavefunction": ["Wavefunction"],
    "runner.run": ["run"],
    "scans.convergence": ["converge"],
    "scans.scan": ["scan"],
    "simulation.api": ["evolve", "excitations", "ground_state"],
    "simulation.callback": ["Callback"],
    "spectral.grid": ["Grid"],
    "terms.base": ["Term"],
}
__all__ = sorted(name for names in _NAMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _NAMES.items():
        if name in names:
            return getattr(importlib.import_module(f"parbec.{module}"), name)
    raise AttributeError(f"module 'parbec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
