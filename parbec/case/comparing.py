"""Whether a case is the same run as an earlier one."""

import re
from collections.abc import Mapping
from typing import Any

from parbec.case.keys import FILES, defaults, spelled
from parbec.case.settings import STAGE, Settings, flat_keys, flat_tables
from parbec.core.errors import InputError

FREE_ON_RESUMING = (
    "plugin.sha256",
    "grid.ranks",
    "grid.max_points",
    "ground_state.max_iterations",
    "excitations.max_iterations",
    "output.observables_every",
    "output.snapshots_every",
    "output.checkpoint_minutes",
)
# These may be raised, since whatever has converged so far meets the higher tolerance too.
MAY_RISE = ("ground_state.tolerance", "excitations.tolerance")


def changed_physics(old_settings: Mapping[str, Any], settings: Settings) -> list[str]:
    """The keys that differ, and so forbid resuming. The last stage may end at another time, and stages may be added."""
    if (plugin := old_settings.get("plugin")) and "plugin" not in settings:
        kinds = " and ".join(kind for kind in plugin if kind != "sha256")
        raise InputError(f"is missing: this run has {kinds} of your own, and cannot go on without them", "--plugin")
    count, now = (len(_stages(each)) for each in (old_settings, settings))
    old, new = _comparable(old_settings, count), _comparable(settings, count)
    orders = [list(each.get("components", ())) for each in (old_settings, settings)]
    others = ["the order of the components"] * (orders[0] != orders[1] and sorted(orders[0]) == sorted(orders[1]))
    for key in [key for key in new | old if key.rpartition(".")[2] in FILES]:
        digests = [flat.pop(f"{key}_digest", None) for flat in (old, new)]
        if None not in digests:  # the file may have been deleted, and early runs kept no digest
            others += [f"the contents of {key}"] * (digests[0] != digests[1] and old.get(key) == new.get(key))
            if digests[0] == digests[1]:
                old[key] = new.get(key)  # it may have moved
    free = (*FREE_ON_RESUMING, *(f"dynamics.{count}.{end}" for end in ("until", "duration")))
    free += tuple(key for key in MAY_RISE if key in old and new.get(key, 0) > old[key])
    changed = [key for key in new | old if old.get(key) != new.get(key) and spelled(key, laboratory=False) not in free]
    changed = [key for key in changed if count or not key.startswith("excitations.")]  # they are just found anew
    sections = _unmatched_sections(old_settings, settings)
    changed = [key for key in changed if not key.startswith(tuple(f"{name}." for name in sections))]
    changed = [re.sub(r"^plugin\.(.*)", r"the plugin's \1", key) for key in changed]
    return [key if now > 1 else STAGE.sub("dynamics", key) for key in changed + others] + [
        *dict.fromkeys(sections.values())
    ]


def _unmatched_sections(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, str]:
    """The words for each task's section that only one of two cases has, if that forbids resuming."""
    count, now = len(_stages(old)), len(_stages(new))
    sections = {
        name: f"[{name}] (which {'this case' if name in old else 'that run'} lacks)"
        for name in (("ground_state", "excitations") if count else ("ground_state",))
        if (name in old) != (name in new)
    }
    stages = f"stages {now + 1} to {count}" if count > now + 1 else f"stage {count}"
    words = f"{stages} of [[dynamics]]" if now else "[dynamics]"
    return sections | {f"dynamics.{n + 1}": f"{words} (which this case lacks)" for n in range(now, count)}


def remember_files(old_settings: Mapping[str, Any], settings: Settings) -> None:
    """Keep the digests of the files that have been deleted since an earlier session of this run."""
    old, new = (flat_tables({**each, "dynamics": _stages(each)}) for each in (old_settings, settings))
    for name in old.keys() & new.keys():
        new[name].update({key: value for key, value in old[name].items() if key.endswith("_digest")} | new[name])


def _stages(settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    stages = settings.get("dynamics", [])
    return stages if isinstance(stages, list) else [stages]


def _comparable(settings: Mapping[str, Any], count: int) -> dict[str, Any]:
    """With the first `count` stages. A run stored by an earlier version lacks the keys that have come since."""
    laboratory, stages = "atoms" in settings, _stages(settings)[:count]
    if stages and spelled("dt", laboratory) in stages[0]:
        stages[0] = {"order": 2} | stages[0]
    listed = {**settings, "dynamics": stages}
    usual = {name: defaults(name, laboratory) for name in flat_tables(listed)}
    return flat_keys(usual) | flat_keys(listed)
