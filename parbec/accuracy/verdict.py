"""From the error indicators to a verdict and its cause. Nothing here touches a field.

scripts/calibrate holds the verdicts against converged runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

SOUND, MARGINAL, UNRESOLVED = VERDICTS = ("sound", "marginal", "unresolved")

# Each indicator estimates the relative error that one source gives the widths and the energy: the "edge" of the box,
# the "tail" of the spectrum, or the time step, as the energy "drift" shows. Above the first limit it makes a run
# marginal, and above the second unresolved. They are 1e-3 and 1e-2, with a margin of 4 for an estimate that is too low.
LIMITS = (2.5e-4, 2.5e-3)
MUCH_WORSE, _FAILED = 10.0, 1e-2
PLAIN_CAUSES = {"edge": "box", "tail": "mesh", "drift": "step"}

Errors = dict[str, list[float]]  # by indicator, a value for each axis; the drift has only one


@dataclass(frozen=True)
class Circumstances:
    """What else is known of the run when an indicator passes a limit."""

    resonance: bool = False  # the step is past the stability limit, and the energy balance does not clear it
    collapsing: bool = False  # attraction beats the kinetic energy, and no term would halt it
    high_wall: bool = False  # much of the energy is where the potential turns the phase too far in a step
    sharp_edge: bool = False  # the potential has an edge that no grid resolves
    jump: bool = False  # psi or the potential is discontinuous across a periodic boundary
    rotating_box: bool = False  # the gas rotates, and fills a box that does not
    unbound: bool = False  # a ground state with no trap is a gas
    cut_axes: Sequence[int] = ()  # psi is periodic along these, but its dipoles feel no images


def level(values: Sequence[float]) -> int:
    """The index into VERDICTS that the largest of these errors gives."""
    return sum(not max(values) <= limit for limit in LIMITS)


def alarmed_axes(values: Sequence[float]) -> list[int]:
    """The axes whose error passes the first limit."""
    return [axis for axis, value in enumerate(values) if level([value])]


def cause_of(name: str, errors: Errors, grown: bool, known: Circumstances) -> str:
    """Why the indicator `name` has passed a limit. `grown` tells that it was far smaller at the start."""
    if known.high_wall and (grown or name == "drift"):
        return "wall"
    if known.sharp_edge and (grown or name != "edge"):
        return "sharp"
    if known.jump and name == "tail":
        return "jump"
    if known.rotating_box and name == "edge" and not grown:
        return "bucket"
    if known.collapsing and grown and level(errors["tail"]):
        return "collapse"
    if known.resonance and grown and level(errors["edge"] + errors["tail"]):
        return "resonance"
    if name == "edge" and known.unbound:
        return "gas"
    if name == "edge" and set(alarmed_axes(errors[name])) & set(known.cut_axes):
        return "piece"
    return PLAIN_CAUSES[name]


@dataclass
class Findings:
    """All that the checks of a run have shown. All fields are JSON values, and are stored in checkpoints."""

    first: dict[str, float] = field(default_factory=dict)  # each indicator at the start
    worst: Errors = field(default_factory=dict)
    reported: dict[str, float] = field(default_factory=dict)  # each indicator at its last warning
    level: int = 0
    causes: dict[str, str] = field(default_factory=dict)  # of the indicators that the verdict rests on
    since: float = 0.0  # when the verdict came
    resolved_until: float = 0.0  # the last check at which the grid spacing was fine enough
    # The rest is what the cures need.
    cut_axes: list[int] = field(default_factory=list)
    interaction: float = 0.0  # the largest `Indicators.peak_interaction`
    lightest: float = 1.0  # atomic mass
    wavenumbers: list[float] = field(default_factory=list)  # that vortex cores or the potential need, by axis
    coupling_dt: float = 0.0  # the step that a coupling between components needs, if it limits that
    wall_height: float = 0.0  # that would be ample for this cloud
    rotating: bool = False
    absorbing: bool = False
    user_terms: bool = False
    dt: float | None = None  # None for a ground state
    order: int = 2
    tolerance: float | None = None  # if the step is adaptive

    @property
    def verdict(self) -> str:
        return VERDICTS[self.level]

    @property
    def has_failed(self) -> bool:
        """Whether an error is so large that whatever goes wrong from now on is its consequence."""
        return max(self.reported.values(), default=0.0) > _FAILED

    def add(self, t: float, errors: Errors, inquire: Callable[[], Circumstances]) -> list[str]:
        """Take in a check, and return the indicators to warn of. `inquire` is costly, and is called only then."""
        news, had_failed = [], self.has_failed
        for name, values in errors.items():
            self.first.setdefault(name, max(values))
            self.worst[name] = [max(pair) for pair in zip(self.worst.get(name, values), values, strict=True)]
            reported = self.reported.get(name, 0.0)
            if level(values) > level([reported]) or (reported and max(values) > MUCH_WORSE * reported):
                news.append(name)
        if not level(self.worst["tail"]):
            self.resolved_until = t
        self.reported |= {name: max(errors[name]) for name in news}
        if news and not had_failed:
            self._blame(t, errors, news, inquire())
        return news

    def _blame(self, t: float, errors: Errors, news: list[str], known: Circumstances) -> None:
        reached = max(level(errors[name]) for name in news)
        if reached > self.level:
            self.level, self.since = reached, t
        self.cut_axes = sorted({*self.cut_axes, *known.cut_axes})
        for name in news:
            if self.causes.get(name, "box") in PLAIN_CAUSES.values():
                self.causes[name] = cause_of(name, errors, max(errors[name]) > MUCH_WORSE * self.first[name], known)

    def root_causes(self) -> dict[str, str]:
        """The causes of the verdict, the earliest first, each with the first indicator that showed it."""
        found: dict[str, str] = {}
        for name, cause in self.causes.items():
            found.setdefault(cause, name)
        # A particular cause brings the plain ones with it, and curing those would be in vain.
        root = next((cause for cause in found if cause not in PLAIN_CAUSES.values()), None)
        if root in ("gas", "piece") and root == next(iter(found)) and "mesh" in found:
            return {cause: found[cause] for cause in (root, "mesh")}
        return {root: found[root]} if root else found
