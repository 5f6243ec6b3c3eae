"""An MPI-parallel solver for rotating, dipolar Bose-Einstein condensates.

The names in `__all__` are the public API, described in docs/python.md. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

if TYPE_CHECKING:
    from parbec.autogrid.automatic_grid import choose_grid
    from parbec.bdg.bdg_solver import excitations
    from parbec.core.errors import HealthWarning, InputError, ParbecError
    from parbec.diagnostics.observables import observables
    from parbec.diagnostics.superfluid import superfluid_fraction
    from parbec.diagnostics.vortices import find_vortices
    from parbec.groundstate.minimiser import ground_state
    from parbec.initial.initial_state import initial_state
    from parbec.initial.wigner_noise import add_fluctuations
    from parbec.io.reader import open_run
    from parbec.model.model import Model
    from parbec.physics.gas import Component
    from parbec.physics.wavefunction import Wavefunction
    from parbec.runner.run import run
    from parbec.scans.scan import scan
    from parbec.simulation.api import evolve
    from parbec.simulation.simulation import Callback
    from parbec.spectral.grid import Grid
    from parbec.terms.base import Term

__all__ = [
    "Callback",
    "Component",
    "Grid",
    "HealthWarning",
    "InputError",
    "Model",
    "ParbecError",
    "Term",
    "Wavefunction",
    "add_fluctuations",
    "choose_grid",
    "evolve",
    "excitations",
    "find_vortices",
    "ground_state",
    "initial_state",
    "observables",
    "open_run",
    "run",
    "scan",
    "superfluid_fraction",
]

# Imported on first use, so that reading a run or checking a case does not start MPI.
_MODULES = {
    "Callback": "simulation.simulation",
    "Component": "physics.gas",
    "Grid": "spectral.grid",
    "HealthWarning": "core.errors",
    "InputError": "core.errors",
    "Model": "model.model",
    "ParbecError": "core.errors",
    "Term": "terms.base",
    "Wavefunction": "physics.wavefunction",
    "add_fluctuations": "initial.wigner_noise",
    "choose_grid": "autogrid.automatic_grid",
    "evolve": "simulation.api",
    "excitations": "bdg.bdg_solver",
    "find_vortices": "diagnostics.vortices",
    "ground_state": "groundstate.minimiser",
    "initial_state": "initial.initial_state",
    "observables": "diagnostics.observables",
    "open_run": "io.reader",
    "run": "runner.run",
    "scan": "scans.scan",
    "superfluid_fraction": "diagnostics.superfluid",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'parbec' has no attribute {name!r}")
    return getattr(importlib.import_module(f"parbec.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
