"""The points of a scan, and the order in which they depend on each other."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from parbec.case.variation import Variation

MAX_POINTS = 10_000
# The causes of error that a convergence study measures, each with what it changes for that.
REFINEMENTS = {
    "adaptation": "the final grid from the start",
    "tolerance": "a lower residual tolerance",
    "step": "a shorter time step",
    "grid": "a finer grid",
    "box": "a larger box",
}


class Point(NamedTuple):
    """One run of a scan: its number, and the value of each varied key."""

    number: int
    values: dict[str, str]  # by key, both as they were typed
    label: str = ""  # what messages show in place of the values

    @property
    def name(self) -> str:
        """The name of the point's folder, as in a job array."""
        return f"{self.number:03d}"

    @property
    def overrides(self) -> list[str]:
        """Its values in the form that --set takes."""
        return [f"{key}={value}" for key, value in self.values.items()]

    def __str__(self) -> str:
        return f"{self.name} ({self.label or ', '.join(self.overrides)})"


@dataclass(frozen=True)
class ScanPlan:
    """All the points of a scan. If `continued`, each point along the last key starts from the previous one's state."""

    variations: list[Variation]
    continued: bool

    @property
    def keys(self) -> list[str]:
        """The varied keys, in order."""
        return [variation.key for variation in self.variations]

    @cached_property
    def points(self) -> list[Point]:
        """Every combination, with the last key changing fastest."""
        combinations = itertools.product(*(variation.values for variation in self.variations))
        return [Point(number, dict(zip(self.keys, each, strict=True))) for number, each in enumerate(combinations)]

    @cached_property
    def chains(self) -> list[list[Point]]:
        """The lists of points that must run in sequence. Different chains can run at the same time."""
        length = len(self.variations[-1].values) if self.continued else 1
        return [self.points[first : first + length] for first in range(0, len(self.points), length)]

    @property
    def description(self) -> str:
        """What it is, for the log."""
        return f"a scan of {len(self.points)} point{'s' * (len(self.points) > 1)}"

    def stored(self) -> dict[str, Any]:
        """Its entries in scan.json. The format is the lowest that can hold them."""
        return {"format_version": 1, "vary": dict(self.variations), "continue": self.continued}

    def difference(self, earlier: "ScanPlan") -> str:
        """Why this plan cannot resume an earlier one, or "" if it can. It may add points at the end."""
        if isinstance(earlier, ConvergencePlan):
            return "is a convergence study"
        if self.keys != earlier.keys:
            return f"varies {', '.join(earlier.keys)}"
        if self.continued != earlier.continued:
            return f"ran {'with' if earlier.continued else 'without'} --continue"
        if self.points[: len(earlier.points)] != earlier.points:
            pairs = zip(self.variations, earlier.variations, strict=True)
            return f"has other values of {', '.join(new.key for new, old in pairs if new != old)}"
        return ""


class ConvergencePlan(ScanPlan):
    """The points of a convergence study: the case as it is, and then the case with each of the `refinements`.

    A refinement holds the values of some keys, and is named after the cause of error that it measures. They follow from
    the results of the first point, so there are none until that has finished.
    """

    def __init__(self, factor: float, refinements: dict[str, dict[str, str]] | None = None) -> None:
        super().__init__([], continued=False)
        self.factor, self.refinements = factor, refinements or {}

    @cached_property
    def points(self) -> list[Point]:
        """The case as it is, and its refinements in order."""
        refined = [(values, REFINEMENTS[cause]) for cause, values in self.refinements.items()]
        return [Point(number, *each) for number, each in enumerate([({}, "the case as it is"), *refined])]

    @property
    def description(self) -> str:
        """What it is, for the log."""
        return "a convergence study"

    def stored(self) -> dict[str, Any]:
        """Its entries in scan.json."""
        return {"format_version": 2, "factor": self.factor, "refinements": self.refinements}

    def difference(self, earlier: ScanPlan) -> str:
        """Why this plan cannot resume an earlier one, or "" if it can."""
        if not isinstance(earlier, ConvergencePlan):
            return f"varies {', '.join(earlier.keys)}"
        return "" if self.factor == earlier.factor else f"is a convergence study with --factor {earlier.factor:g}"


def stored_plan(stored: dict[str, Any]) -> ScanPlan:
    """The reverse of `ScanPlan.stored`."""
    if "refinements" in stored:
        return ConvergencePlan(float(stored["factor"]), dict(stored["refinements"]))
    varied = [Variation(key, list(map(str, values))) for key, values in stored["vary"].items()]
    return ScanPlan(varied, stored["continue"])
