"""The points of a scan, and the order in which they depend on each other."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from parbec.case.variation import Variation

MAX_POINTS = 10_000


class Point(NamedTuple):
    """One run of a scan: its number, and the value of each varied key."""

    number: int
    values: dict[str, str]  # by key, both as they were typed

    @property
    def name(self) -> str:
        """The name of the point's folder, as in a job array."""
        return f"{self.number:03d}"

    @property
    def overrides(self) -> list[str]:
        """Its values in the form that --set takes."""
        return [f"{key}={value}" for key, value in self.values.items()]

    def __str__(self) -> str:
        return f"{self.name} ({', '.join(self.overrides)})"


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

    def difference(self, earlier: "ScanPlan") -> str:
        """Why this plan cannot resume an earlier one, or "" if it can. It may add points at the end."""
        if self.keys != earlier.keys:
            return f"varies {', '.join(earlier.keys)}"
        if self.continued != earlier.continued:
            return f"ran {'with' if earlier.continued else 'without'} --continue"
        if self.points[: len(earlier.points)] != earlier.points:
            pairs = zip(self.variations, earlier.variations, strict=True)
            return f"has other values of {', '.join(new.key for new, old in pairs if new != old)}"
        return ""
