"""A rotation about z as a sequence of shears, each of which only translates grid lines along themselves."""

import math

# Halfway through a rotation by this angle, the shears have widened a disc by 2%, in position and in wavenumber.
LARGEST_ANGLE = math.pi / 8


def shears_of(angle: float) -> tuple[bool, list[tuple[int, float]]]:
    """A rotation as (whether x and y are first mirrored, the axis and the slope of each shear)."""
    half_turns = round(angle / math.pi)
    rest = angle - half_turns * math.pi
    parts = max(1, math.ceil(abs(rest) / LARGEST_ANGLE))
    outer, inner = math.tan(rest / parts / 2), -math.sin(rest / parts)
    # A rotation is three shears: along x, y and x. Those along x of successive rotations merge.
    shears = [(0, outer)] + [(1, inner), (0, 2 * outer)] * (parts - 1) + [(1, inner), (0, outer)]
    return bool(half_turns % 2), shears if rest else []
