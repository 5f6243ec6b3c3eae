"""Splitting schemes, as alternating drifts (kinetic steps) and kicks (potential steps).

Order 2 is the paper's Strang step, whose kick integrates the potential over the step. Orders 4 and 6 are SRKN6b and
SRKN11b of Blanes and Moan, J. Comput. Appl. Math. 142 (2002) 313. There time advances with the drifts and stands still
in the kicks, which keeps the order whatever depends on time. All their kicks fall inside the step.
"""

from collections.abc import Iterable, Iterator

from parbec.physics.frame import Frame, Node, Span, just_after, just_before

Step = tuple[float, float]  # start and length
Stage = tuple[float, Span | None]  # a drift, then a kick; the last stage has no kick


def _symmetric(first_half: list[float], middle_entries: int) -> list[float]:
    middle = (1 - 2 * sum(first_half)) / middle_entries
    return first_half + [middle] * middle_entries + first_half[::-1]


_KICKS = {
    4: _symmetric([0.0829844064174052, 0.396309801498368, -0.0390563049223486], 1),
    6: _symmetric(
        [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879], 2
    ),
}
_DRIFTS = {
    4: _symmetric([0.245298957184271, 0.604872665711080], 2),
    6: _symmetric([0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928], 1),
}


def stages(order: int, frame: Frame, steps: Iterable[Step]) -> Iterator[Stage]:
    """The stages of a run of steps, with the end of each step merged into the start of the next."""
    return _strang(frame, steps) if order == 2 else _kicks_outside(_KICKS[order], _DRIFTS[order], frame, steps)


def _strang(frame: Frame, steps: Iterable[Step]) -> Iterator[Stage]:
    owed = 0.0
    for start, length in steps:
        yield owed + length / 2, frame.span(start, length)
        owed = length / 2
    yield owed, None


def _kicks_outside(kicks: list[float], drifts: list[float], frame: Frame, steps: Iterable[Step]) -> Iterator[Stage]:
    drift = 0.0
    owed: tuple[Node, ...] = ()
    for start, length in steps:
        t = just_after(start, length)
        for kick_share, drift_share in zip(kicks, drifts, strict=False):
            yield drift, Span((*owed, Node(t, frame.angle(t), kick_share * length)))
            owed, drift = (), drift_share * length
            t += drift
        t = just_before(start + length, length)
        owed = (Node(t, frame.angle(t), kicks[-1] * length),)
    if owed:
        yield drift, Span(owed)
    yield 0.0, None
