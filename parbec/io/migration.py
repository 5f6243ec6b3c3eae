"""Reading what releases 1.0 and 1.1 stored (formats 1 and 2), as the present format has it."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parbec.core.arrays import Array
from parbec.io.checksum import checksum
from parbec.io.opening import Damaged, opened
from parbec.parallel.collective import on_root, together
from parbec.spectral.grid import Grid

_NAMES = {
    "told": "reported",
    "clear_until": "resolved_until",
    "cap": "wall_height",
    "turning": "rotating",
    "account": "balance",
    "mass": "norm",
    "doubt": "uncertainty",
    "reach": "most_work",
    "unrest": "motion",
    "pace": "schedule",
    "switches": "breakpoints",
    "open": "in_interval",
    "surprise": "unpredictable",
    "choice": "controller",
    "schedule": "progress",
    "tried": "estimated",
    "tight": "reconverged",
    "pumping": "resonance",
    "sketch": "probe",
    "outline": "envelope",
    "deepen": "soft_modes",
    "fit": "adapt_grid",
    "polish": "converge",
    "mesh_has_grown": "grid_has_grown",
}


def upgraded_record(old: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `checkpoint.Record`, from those of format 1 or 2."""
    health, evolving = _renamed(old["health"] or {}), old["stage"] == "evolving"
    state = {"snapshots": {"times": old["snapshot_times"], "grids": old.get("snapshot_meshes", [])}}
    if evolving:
        state["solver"] = health.pop("steps", {})
    elif old["search"]:
        state["solver"] = _minimiser(_renamed(old["search"]))
    if growth := health.pop("growth", None):
        state["adapter"] = {"share": growth.pop("share"), "due": growth.pop("due"), "history": growth}
    findings = health.setdefault("findings", {})
    findings |= findings.pop("details", {})
    findings["dt"], findings["order"] = findings.pop("steps", (None, 2))
    state["monitor"] = health | {"open_axes": health.get("origin", {}).get("in_interval")}  # which was "open" too
    kept = {name: old[name] for name in ("settings", "t", "angle", "mesh", "checksums") if name in old}
    task = f"dynamics.{old.get('dynamics_stage', 1)}" if evolving else "ground_state"
    return kept | {"task": task, "series": old["columns"], "state": state, "noise_floor": findings.pop("stray", 0.0)}


def _renamed(value: Any) -> Any:
    if isinstance(value, dict):
        return {_NAMES.get(key, key): _renamed(entry) for key, entry in value.items()}
    return _NAMES.get(value, value) if isinstance(value, str) else value


def _minimiser(old: dict[str, Any]) -> dict[str, Any]:
    progress = old["progress"]
    progress["phase"], progress["guess"] = progress.pop("stage"), progress.pop("start")
    if "lowest" not in old:  # format 1 stayed on one grid, and kept one candidate
        energy, screening = progress.pop("lowest_energy"), progress["phase"] in ("envelope", "screen")
        old |= {"lowest": [energy] if screening and energy is not None else [], "waiting": []}
    return old | {"iteration": old["memory"]}


def stored_bdg_solver(path: Path, grid: Grid, task: str) -> tuple[dict[str, Any], dict[str, Array]] | None:
    """The state and the fields in the separate BdG checkpoint of format 2, if it is for that task and grid.

    Collective. It may raise `Damaged`.
    """

    def read_record() -> Any:
        with opened(path) as file:
            text = file["record"][()].tobytes()
            if hashlib.sha256(text).digest() != file["sha256"][()].tobytes():
                raise Damaged(path, "its record does not match its checksum")
        return json.loads(text)

    def read_fields() -> dict[str, Array]:
        with opened(path) as file:
            return {name: file[name][:, *grid.block] for name in record["checksums"]}

    record = on_root(grid.comm, read_record)
    if record["numbers"]["identity"] != json.dumps([task, grid.points, grid.size]):
        return None
    fields = together(grid.comm, read_fields)
    if {name: [checksum(grid, field) for field in stack] for name, stack in fields.items()} != record["checksums"]:
        raise Damaged(path, "a field does not match its checksum")
    return _renamed(record["numbers"]), fields
