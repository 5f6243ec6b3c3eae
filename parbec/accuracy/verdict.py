"""From a few measured numbers to a verdict and its cause. Nothing here touches a field.

scripts/calibrate holds the verdicts against converged runs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

SOUND, MARGINAL, UNRESOLVED = VERDICTS = ("sound", "marginal", "unresolved")

# A sign is an estimate of the relative error that one source gives the widths and the energy: the "edge" of the box,
# the "tail" of the spectrum, or the steps, as the energy's "drift" shows. Above the first limit it makes a run
# marginal, and above the second unresolved.
LIMITS = (2.5e-4, 1e-2)
MUCH_WORSE = 10.0
PLAIN_CAUSES = {"box": "edge", "mesh": "tail", "step": "drift"}  # with their signs

Signs = dict[str, list[float]]  # a value for each axis; the drift has only one


@dataclass(frozen=True)
class Circumstances:
    """What else is known of the run when a sign gives an alarm."""

    pumping: bool = False  # the step is long enough to feed the highest modes, and the energy does not clear it
    collapsing: bool = False  # attraction beats the kinetic energy, and no term would halt it
    high_wall: bool = False  # much of the energy is where the potential turns the phase too far in a step
    sharp_edge: bool = False  # the potential has an edge that the mesh cannot hold, and it moves over the grid
    unbound: bool = False  # a ground state with no trap is a gas
    cut_axes: Sequence[int] = ()  # psi repeats along these, but its dipoles feel no images


def level(values: Sequence[float]) -> int:
    """An index into VERDICTS."""
    return sum(not max(values) <= limit for limit in LIMITS)


def alarmed_axes(values: Sequence[float]) -> list[int]:
    return [axis for axis, value in enumerate(values) if level([value])]


def cause_of(name: str, signs: Signs, grown: bool, known: Circumstances) -> str:
    """Why the sign `name` gives an alarm. `grown` tells that it was far smaller at the start."""
    if known.high_wall and (grown or name == "drift"):
        return "wall"
    if known.sharp_edge and (grown or name == "drift"):
        return "sharp"
    if known.collapsing and grown and level(signs["tail"]):
        return "collapse"
    if known.pumping and grown and level(signs["edge"] + signs["tail"]):
        return "pumping"
    if name == "edge" and known.unbound:
        return "gas"
    if name == "edge" and set(alarmed_axes(signs[name])) & set(known.cut_axes):
        return "piece"
    return next(cause for cause, sign in PLAIN_CAUSES.items() if sign == name)


def binding(energy: float, mu: float, fills_box: bool) -> str:
    """What a ground state with no trap is. A box can lower the energy of a gas below zero, so its shape counts too."""
    if fills_box or mu >= 0:
        return "gas"
    return "self-bound" if energy < 0 else "metastable"


@dataclass
class Findings:
    """All that the looks at a run have shown. It goes into a checkpoint as it is."""

    first: dict[str, float] = field(default_factory=dict)  # each sign at the start
    worst: Signs = field(default_factory=dict)
    told: dict[str, float] = field(default_factory=dict)  # each sign at its last warning
    level: int = 0
    causes: dict[str, str] = field(default_factory=dict)  # of the signs that the verdict rests on
    since: float = 0.0  # when the verdict came
    clear_until: float = 0.0  # the last look that found no cause for alarm in the highest modes
    stray: float = 0.0  # the share of the mass that is noise, and may lie at the ends of the grid without harm
    details: dict[str, Any] = field(default_factory=dict)  # numbers that the cures need

    @classmethod
    def stored_in(cls, state: Mapping[str, Any] | None) -> "Findings | None":
        """Those in a watcher's state. Version 1.0 stored none."""
        return cls(**state["findings"]) if state and "findings" in state else None

    @property
    def verdict(self) -> str:
        return VERDICTS[self.level]

    def weigh(self, t: float, signs: Signs, inquire: Callable[[], Circumstances]) -> list[str]:
        """Take in a look, and return the signs to warn of. `inquire` is costly, and is called only on an alarm."""
        news = []
        for name, values in signs.items():
            self.first.setdefault(name, max(values))
            self.worst[name] = [max(pair) for pair in zip(self.worst.get(name, values), values, strict=True)]
            told = self.told.get(name, 0.0)
            if level(values) > level([told]) or (told and max(values) > MUCH_WORSE * told):
                news.append(name)
        if not level(self.worst["tail"]):
            self.clear_until = t
        self.told |= {name: max(signs[name]) for name in news}
        if news and self.verdict != UNRESOLVED:  # whatever goes wrong after that is a consequence
            self._blame(t, signs, news, inquire())
        return news

    def _blame(self, t: float, signs: Signs, news: list[str], known: Circumstances) -> None:
        reached = max(level(signs[name]) for name in news)
        if reached > self.level:
            self.level, self.since = reached, t
        self.details["cut_axes"] = sorted({*self.details.get("cut_axes", ()), *known.cut_axes})
        for name in news:
            grown = max(signs[name]) > MUCH_WORSE * self.first[name]
            if self.causes.get(name, "box") in PLAIN_CAUSES:
                self.causes[name] = cause_of(name, signs, grown, known)

    def culprits(self) -> dict[str, list[str]]:
        """The causes of the verdict, the first to come first, each with the signs that showed it."""
        found: dict[str, list[str]] = {}
        for name, cause in self.causes.items():
            found.setdefault(cause, []).append(name)
        # A particular cause brings the plain ones in its train, and curing those would be in vain.
        root = next((cause for cause in found if cause not in PLAIN_CAUSES), None)
        if root in ("gas", "piece") and root == next(iter(found)) and "mesh" in found:
            return {cause: found[cause] for cause in (root, "mesh")}
        return {root: found[root]} if root else found
