"""A turn about z as a sequence of shears, each of which only slides lines along themselves."""

import math

# Halfway through a turn by this angle, the shears have widened a disc by 2%, in position and in wavenumber.
LARGEST_TURN = math.pi / 8


def shears_of(angle: float) -> tuple[bool, list[tuple[int, float]]]:
    """Whether x and y are mirrored first, and then the axis and the slope of each shear."""
    half_turns = round(angle / math.pi)
    rest = angle - half_turns * math.pi
    turns = max(1, math.ceil(abs(rest) / LARGEST_TURN))
    outer, inner = math.tan(rest / turns / 2), -math.sin(rest / turns)
    # A turn is three shears: along x, y and x. Those along x of successive turns merge.
    shears = [(0, outer)] + [(1, inner), (0, 2 * outer)] * (turns - 1) + [(1, inner), (0, outer)]
    return bool(half_turns % 2), shears if rest else []
