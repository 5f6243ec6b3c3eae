"""The rotating Lagrangian coordinates, and time integrals of quantities that rotate in them.

Eulerian x and Lagrangian x~ are related by x = A(angle) x~, where the angle is the integral of Omega.
"""

import bisect
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from parbec.core.arrays import Array
from parbec.physics.ramp import Ramp, discontinuities_of
from parbec.spectral.rotations import rotation

_PANEL = 1 / 16  # a ramp is integrated over fixed panels, so that the angle does not depend on the steps taken
_MOST_PANELS = 256  # for a formula, within a factor of 2
_INSIDE = 1e-13
_IN_PLANE = np.eye(2)


def just_after(t: float, step: float) -> float:
    """A time a few rounding errors after t. A step may start at a discontinuity, and must be sampled inside it."""
    return t + _INSIDE * max(abs(t), step)


def just_before(t: float, step: float) -> float:
    """The same for the end of a step."""
    return t - _INSIDE * max(abs(t), step)


class TimeNode(NamedTuple):
    """A node of a quadrature rule in time, with the angle of the frame there."""

    t: float
    angle: float
    weight: float


@dataclass(frozen=True)
class Span:
    """A time interval, as a quadrature rule. `swept` is the angle of rotation, or None if Omega is not constant."""

    nodes: tuple[TimeNode, ...]
    swept: float | None = 0.0

    @classmethod
    def instant(cls, t: float, angle: float, weight: float = 1.0) -> "Span":
        """A rule with a single node."""
        return cls((TimeNode(t, angle, weight),))

    def halved(self) -> "Span":
        """The same nodes with half the weights."""
        return Span(tuple(node._replace(weight=node.weight / 2) for node in self.nodes), self.swept)

    @property
    def middle(self) -> TimeNode:
        """The central node."""
        return self.nodes[len(self.nodes) // 2]

    @property
    def length(self) -> float:
        """The duration, which is the sum of the weights."""
        return sum(node.weight for node in self.nodes)

    def integrate(self, function: Callable[[float], Any]) -> Any:
        """The integral of a function of time."""
        return sum(node.weight * function(node.t) for node in self.nodes)

    def integrate_tensor(self, tensor: Callable[[float], Array], steady: bool) -> Array:
        """The integral of A^T M A, for a symmetric Eulerian M(t), or a stack. It is exact if M and Omega are steady."""

        def seen_at(node: TimeNode) -> Array:
            matrix = tensor(node.t)
            if not node.angle:
                return matrix
            a = rotation(node.angle, matrix.shape[-1])
            return np.asarray(a.T @ matrix @ a)

        if not steady or self.swept is None:
            return np.asarray(sum(node.weight * seen_at(node) for node in self.nodes))
        # About the middle of the span, a part that rotates m times as fast as the frame averages to sinc(m swept / 2).
        mean = self.length * seen_at(self.middle)
        if self.swept:
            once, twice = (math.sin(half) / half for half in (self.swept / 2, self.swept))
            isotropic = np.multiply.outer((mean[..., 0, 0] + mean[..., 1, 1]) / 2, _IN_PLANE)
            mean[..., :2, :2] = isotropic + twice * (mean[..., :2, :2] - isotropic)
            mean[..., :2, 2:] *= once
            mean[..., 2:, :2] *= once
        return mean


class Frame:
    """The frame that rotates at the rate `omega`, and has the given `angle` at time `t`."""

    def __init__(self, omega: Ramp, t: float, angle: float, until: float = 0.0) -> None:
        self._omega, self._panel = omega, _PANEL
        if omega.is_formula and until > 0:  # so that the cost does not depend on the unit of time
            self._panel = 2.0 ** math.floor(math.log2(min(max(_PANEL, until / _MOST_PANELS), until)))
        self._origin, self._panels = 0.0, [0.0]  # the integrals from the origin to the start of each later panel
        self._parts = functools.lru_cache(maxsize=4)(self._split_panel)
        self._offset = angle if omega.is_python else angle - self._integral(t)
        self.anchor(t, angle)

    def anchor(self, t: float, angle: float) -> None:
        """Integrate a Python function only from here on. A callback may have changed what it gives for the past."""
        if self._omega.is_python:
            self._origin, self._panels, self._offset = t, [0.0], angle
            self._parts.cache_clear()

    def angle(self, t: float) -> float:
        """The angle at time t."""
        return self._offset + self._integral(t)

    def span(self, start: float, length: float) -> Span:
        """Simpson's rule over a step."""
        times = (just_after(start, length), start + length / 2, just_before(start + length, length))
        nodes = tuple(TimeNode(t, self.angle(t), length * w / 6) for t, w in zip(times, (1, 4, 1), strict=True))
        return Span(nodes, self._omega(start) * length if self._omega.steady else None)

    def _split_panel(self, panel: int) -> tuple[list[float], list[float]]:
        """The times that split a panel into smooth parts, and a list for the integrals up to each of them.

        Without these times, adaptive quadrature would miss a short pulse.
        """
        start = self._origin + panel * self._panel
        times = [start]
        if self._omega.is_formula:  # a Python function may have no values beyond the run's end
            times += sorted(discontinuities_of([self._omega], start, start + self._panel, self._panel))
        return times, [0.0]

    def _integral(self, t: float) -> float:
        if self._omega.steady:
            return self._omega(t) * t
        from scipy.integrate import quad  # slow to import, and only ramps need it

        def between(start: float, end: float) -> float:
            return float(quad(self._omega, start, end, epsabs=1e-14, epsrel=1e-13, full_output=True)[0])

        def up_to(end: float, panel: int) -> float:
            times, integrals = self._parts(panel)
            last = max(0, bisect.bisect_left(times, end) - 1)
            for index in range(len(integrals), last + 1):
                integrals.append(integrals[-1] + between(times[index - 1], times[index]))
            return integrals[last] + between(times[last], end)

        panel = max(0, int((t - self._origin) / self._panel))
        for index in range(len(self._panels), panel + 1):
            self._panels.append(self._panels[-1] + up_to(self._origin + index * self._panel, index - 1))
        return self._panels[panel] + up_to(t, panel)
