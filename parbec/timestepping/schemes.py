"""Splitting schemes, as alternating kinetic and potential substeps.

Order 2 is Strang splitting as Bao et al. have it, whose potential substep integrates the potential over the step.
Orders 4 and 6 are SRKN6b and SRKN11b of Blanes and Moan, J. Comput. Appl. Math. 142 (2002) 313. There time advances in
the kinetic substeps and stands still in the potential ones, which keeps the order whatever depends on time.

The adaptive step has two more schemes of order 4, with 6 and 9 stages. Their free coefficients minimise the true error
of one-dimensional condensates at long steps, and not the error's leading term (scripts/tools/scheme_design.py). Each
has a very short kinetic substep between two opposite potential ones, which acts as a force gradient.

A coupling between components commutes with neither part. But any splitting is a composition of the simple step
"potential, kinetic" with its adjoint (McLachlan, 1995), and keeps its order with "potential, coupling, kinetic". That
puts some coupling on either side of each potential substep. SRKN11b relies on a commutator that then no longer
vanishes, so S10 of Blanes and Moan takes its place. Loss and damping enter a scheme of high order as couplings do.
"""

import cmath
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from parbec.core import values
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.physics.frame import Frame, Span, TimeNode, just_after, just_before

Step = tuple[float, float]  # start and length


class PotentialSubstep(NamedTuple):
    """The time over which the potential acts, and those over which any coupling acts before and after it."""

    span: Span
    before: Span | None = None
    after: Span | None = None


Stage = tuple[float, PotentialSubstep | None]  # a kinetic substep, then a potential one, but for the last stage


@dataclass(frozen=True)
class Scheme:
    """The lengths of the substeps, as shares of a step, with a potential one at either end. Strang has its own form.

    Motion whose fastest frequency is f gathers an error of about f (`roughness` f dt)^order in unit time.
    Much of that cancels later, and about the share `lasting` is left at the end. Both numbers are measured.
    """

    name: str
    order: int
    roughness: float
    lasting: float
    potential: tuple[float, ...] = (1.0, 0.0)
    kinetic: tuple[float, ...] = (1.0,)

    @property
    def cost(self) -> int:
        """The number of stages in a step."""
        return len(self.kinetic)

    def resonance(self, m: int) -> float:
        """The share of the potential substeps that adds up for a mode whose phase advances by m pi in a step."""
        times = itertools.accumulate(self.kinetic, initial=0.0)
        return abs(sum(share * cmath.exp(2j * math.pi * m * t) for share, t in zip(self.potential, times, strict=True)))


def _symmetric(first_half: list[float], middle_entries: int) -> tuple[float, ...]:
    middle = (1 - 2 * sum(first_half)) / middle_entries
    return (*first_half, *[middle] * middle_entries, *first_half[::-1])


STRANG = Scheme("Strang", 2, 0.052, 0.25)
SRKN6B = Scheme(
    "SRKN6b",
    4,
    0.032,
    0.2,
    _symmetric([0.0829844064174052, 0.396309801498368, -0.0390563049223486], 1),
    _symmetric([0.245298957184271, 0.604872665711080], 2),
)
SRKN11B = Scheme(
    "SRKN11b",
    6,
    0.072,
    0.45,
    _symmetric(
        [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879], 2
    ),
    _symmetric([0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928], 1),
)
_S10 = Scheme(
    "S10",
    6,
    0.08,
    0.28,
    _symmetric([0.0502627644003922, 0.413514300428344, 0.0450798897943977, -0.188054853819569, 0.541960678450780], 1),
    _symmetric([0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175], 2),
)
_LONG6 = Scheme(
    "long 6",
    4,
    0.037,
    0.22,
    _symmetric([0.0698946411154372, -0.7592978840124576, 1.0448557145937885], 1),
    _symmetric([0.2226388515452535, -0.0038130764842168514], 2),
)
_LONG9 = Scheme(
    "long 9",
    4,
    0.023,
    0.19,
    _symmetric([0.031964251244436276, 0.14719260122758482, -0.3220246560621592, 0.4808931458265793], 2),
    _symmetric([0.10234083095588585, 0.17076538127989638, -0.006081440655215723, 0.1594322829580331], 1),
)
STANDARD = {2: STRANG, 4: SRKN6B, 6: SRKN11B}


def of_order(order: int, equation: Equation) -> Scheme:
    """The scheme for a fixed step."""
    if checked_order(order) != 2 and equation.dissipative:
        problem = f"{order} steps backwards in time, which loss, absorption and damping cannot"
        raise InputError(f"{problem}; use 2, or leave dt out", "order")
    return _S10 if order == 6 and equation.couplings else STANDARD[order]


def suited_to(equation: Equation, order: int | None) -> list[Scheme]:
    """The schemes that the adaptive step may use."""
    plain = not (equation.couplings or equation.dissipative)
    suited = [STRANG, _LONG6, _LONG9, SRKN11B] if plain else [STRANG, SRKN6B, _S10]
    return [scheme for scheme in suited if order is None or checked_order(order) == scheme.order]


def checked_order(order: Any, key: str = "order") -> int:
    """The order of a splitting scheme: 2, 4 or 6."""
    if values.number(order, key) not in STANDARD:
        raise InputError(f"must be 2, 4 or 6, not {order:g}", key)
    return int(order)


def stages(scheme: Scheme, coupled: bool, frame: Frame, steps: Iterable[Step]) -> Iterator[Stage]:
    """The stages of a run of steps, with the end of each step merged into the start of the next."""
    return _strang(coupled, frame, steps) if scheme is STRANG else _of_high_order(scheme, coupled, frame, steps)


def _strang(coupled: bool, frame: Frame, steps: Iterable[Step]) -> Iterator[Stage]:
    owed = 0.0
    for start, length in steps:
        span = frame.span(start, length)
        half = span.halved() if coupled else None
        yield owed + length / 2, PotentialSubstep(span, half, half)
        owed = length / 2
    yield owed, None


def _of_high_order(scheme: Scheme, coupled: bool, frame: Frame, steps: Iterable[Step]) -> Iterator[Stage]:
    def substep(nodes: tuple[TimeNode, ...], before: float, after: float) -> PotentialSubstep:
        if not coupled:
            return PotentialSubstep(Span(nodes))
        return PotentialSubstep(Span(nodes), Span.instant(*nodes[0][:2], before), Span.instant(*nodes[-1][:2], after))

    kinetic = before = 0.0
    owed: tuple[TimeNode, ...] = ()
    for start, length in steps:
        t = just_after(start, length)
        for potential_share, kinetic_share in zip(scheme.potential, scheme.kinetic, strict=False):
            nodes = (*owed, TimeNode(t, frame.angle(t), potential_share * length))
            # The couplings on either side of a substep add up to its length.
            after = sum(node.weight for node in nodes) - before
            yield kinetic, substep(nodes, before, after)
            owed, kinetic = (), kinetic_share * length
            t, before = t + kinetic, kinetic - after
        t = just_before(start + length, length)
        owed = (TimeNode(t, frame.angle(t), scheme.potential[-1] * length),)
    if owed:
        yield kinetic, substep(owed, before, 0.0)
    yield 0.0, None
