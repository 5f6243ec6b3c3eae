"""With --continue: the case of a point, changed so that it starts from the state of the point before."""

import copy
import math
import re
from pathlib import Path

from parbec.case.settings import Settings
from parbec.core.arrays import squared_modulus
from parbec.core.errors import InputError
from parbec.initial.condition import SOURCES
from parbec.io.reader import Snapshot, open_run

# The keys that the state before replaces. Noise stays, as it is what lets a state leave a saddle.
_REPLACED = r"psi|state|file\w*|keep_mass|vortices\w*"
_EMPTY = 1e-12  # a component with less of the norm holds only numerical noise


def refuse_idle_key(key: str) -> None:
    """Refuse to vary a key that continuing makes meaningless."""
    if re.fullmatch(rf"(initial|components\.[^.]+)\.({_REPLACED})|ground_state\.starts", key.lower()):
        problem = f"starts each point from the state before, so varying {key} along the way would do nothing"
        raise InputError(f"{problem}; put another key last, or leave this out", "--continue")


def state_to_hand_on(folder: Path) -> Path | None:
    """The file that the next point starts from: the ground state, or else the last snapshot."""
    run = open_run(folder)
    state = run.ground_state or next(reversed(run.snapshots), None)
    return state.path if state else None


def continued(settings: Settings, state: Path, key: str) -> Settings:
    """The settings of a point that starts from `state`. `key` is the one that changes along the chain."""
    settings = copy.deepcopy(settings)
    components, shared = settings.get("components", {}), _take_initial_condition(settings["initial"])
    own = {name: _take_initial_condition(table) for name, table in components.items()}
    keeps_atoms = key.lower().rpartition(".")[2] not in ("number", "share")
    settings["initial"] |= {"file": str(state.absolute()), "keep_mass": keeps_atoms and "ground_state" not in settings}
    if "ground_state" in settings:
        settings["ground_state"]["starts"] = 1  # another initial guess might find a lower state, and lose the branch
        if keeps_atoms and components:
            _keep_populations(settings, _shares(Snapshot(state)))
    if components and not keeps_atoms:
        # An empty component has no state to hand on, so the atoms that it now gets start as the case says.
        for name in [name for name, share in _shares(Snapshot(state)).items() if share < _EMPTY]:
            overridden = (*SOURCES, "keep_mass") if own[name].keys() & SOURCES else ()
            components[name] |= {key: value for key, value in shared.items() if not key.startswith(overridden)}
            components[name] |= own[name]
    return settings


def _take_initial_condition(table: Settings) -> Settings:
    """Remove the keys that the state before replaces, and return them."""
    return {name: table.pop(name) for name in list(table) if re.fullmatch(_REPLACED, name)}


def _keep_populations(settings: Settings, shares: dict[str, float]) -> None:
    """Set the populations to these shares, as a Rabi coupling may have moved atoms between the components."""
    tables, key = settings["components"], "number" if "atoms" in settings else "share"
    whole = sum(table[key] for table in tables.values()) if key == "number" else 1.0
    amounts = {name: whole * shares[name] for name in tables}
    if not all(math.isclose(tables[name].get(key, -1), amounts[name], abs_tol=1e-12 * whole) for name in tables):
        for name, table in tables.items():
            table[key] = amounts[name]


def _shares(state: Snapshot) -> dict[str, float]:
    """Each component's fraction of the atoms."""
    norms = {name: _norm(state[name]) for name in state.components}
    return {name: norm / sum(norms.values()) for name, norm in norms.items()}


def _norm(part: Snapshot) -> float:
    """The population, but for a factor that all components share."""
    return float((part.column_density() if len(part.axes) == 3 else squared_modulus(part.psi())).sum())
