"""An MPI-parallel solver for rotating, dipolar Bose-Einstein condensates.

The names in `__all__` are the public API, described in docs/python.md. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

if TYPE_CHECKING:
    from parbec.analysis.columns import observables
    from parbec.analysis.sizing.choosing import choose_grid
    from parbec.analysis.superfluid import superfluid_fraction
    from parbec.analysis.vortices import find_vortices
    from parbec.basics.errors import HealthWarning, InputError, ParbecError
    from parbec.physics.fluctuations import add_fluctuations
    from parbec.physics.gas import Component
    from parbec.physics.initial import initial_state
    from parbec.physics.model import Model
    from parbec.physics.terms.base import Term
    from parbec.physics.wavefunction import Wavefunction
    from parbec.runner.run import run
    from parbec.scanning.scan import scan
    from parbec.solvers.evolution import evolve
    from parbec.solvers.ground_state import ground_state
    from parbec.solvers.modes.search import excitations
    from parbec.solvers.simulation import Callback
    from parbec.spectral.grid import Grid
    from parbec.storage.reader import open_run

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
    "Callback": "solvers.simulation",
    "Component": "physics.gas",
    "Grid": "spectral.grid",
    "HealthWarning": "basics.errors",
    "InputError": "basics.errors",
    "Model": "physics.model",
    "ParbecError": "basics.errors",
    "Term": "physics.terms.base",
    "Wavefunction": "physics.wavefunction",
    "add_fluctuations": "physics.fluctuations",
    "choose_grid": "analysis.sizing.choosing",
    "evolve": "solvers.evolution",
    "excitations": "solvers.modes.search",
    "find_vortices": "analysis.vortices",
    "ground_state": "solvers.ground_state",
    "initial_state": "physics.initial",
    "observables": "analysis.columns",
    "open_run": "storage.reader",
    "run": "runner.run",
    "scan": "scanning.scan",
    "superfluid_fraction": "analysis.superfluid",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'parbec' has no attribute {name!r}")
    return getattr(importlib.import_module(f"parbec.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
