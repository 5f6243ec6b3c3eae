"""With --continue: the case of a point, changed so that it starts from the state of the point before."""

import copy
import math
import re
from pathlib import Path

from parbec.case.settings import Settings
from parbec.core.arrays import squared_modulus
from parbec.core.errors import InputError
from parbec.io.reader import Snapshot, open_run

# The keys that the state before replaces. Noise stays, as it is what lets a state leave a saddle.
_REPLACED = r"psi|state|file\w*|keep_mass|vortices\w*"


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
    for table in (settings["initial"], *settings.get("components", {}).values()):
        for name in [name for name in table if re.fullmatch(_REPLACED, name)]:
            del table[name]
    keeps_atoms = key.lower().rpartition(".")[2] not in ("number", "share")
    settings["initial"] |= {"file": str(state.absolute()), "keep_mass": keeps_atoms and "ground_state" not in settings}
    if "ground_state" in settings:
        settings["ground_state"]["starts"] = 1  # another initial guess might find a lower state, and lose the branch
        if keeps_atoms and "components" in settings:
            _keep_populations(settings, Snapshot(state))
    return settings


def _keep_populations(settings: Settings, state: Snapshot) -> None:
    """Set the populations to those of `state`, as a Rabi coupling may have moved atoms between the components."""
    tables, key = settings["components"], "number" if "atoms" in settings else "share"
    whole = sum(table[key] for table in tables.values()) if key == "number" else 1.0
    norms = {name: _norm(state[name]) for name in tables}
    amounts = {name: whole * norm / sum(norms.values()) for name, norm in norms.items()}
    if not all(math.isclose(tables[name].get(key, -1), amounts[name], abs_tol=1e-12 * whole) for name in tables):
        for name, table in tables.items():
            table[key] = amounts[name]


def _norm(part: Snapshot) -> float:
    """The population, but for a factor that all components share."""
    return float((part.column_density() if len(part.axes) == 3 else squared_modulus(part.psi())).sum())
