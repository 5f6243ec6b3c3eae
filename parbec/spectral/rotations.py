"""Rotations about z: of vectors, and as a sequence of shears, each of which only translates the lines of a grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from parbec.core.arrays import Array

# Halfway through a rotation by this angle, the shears have widened a disc by 2%, in position and in wavenumber.
LARGEST_ANGLE = math.pi / 8


def rotation(angle: float, dim: int) -> Array:
    """The matrix A that gives the Eulerian components of a vector from the Lagrangian ones: x = A(angle) x~."""
    matrix = np.eye(dim)
    matrix[:2, :2] = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
    return matrix


def to_eulerian(components: Sequence[Any], angle: float) -> list[Any]:
    """A times a vector whose components are arrays that broadcast against each other."""
    x, y, *rest = components
    if angle == 0:
        return [x, y, *rest]
    cosine, sine = math.cos(angle), math.sin(angle)
    return [cosine * x + sine * y, cosine * y - sine * x, *rest]


def shears_of(angle: float) -> tuple[bool, list[tuple[int, float]]]:
    """A rotation as (whether x and y are first mirrored, the axis and the slope of each shear)."""
    half_turns = round(angle / math.pi)
    rest = angle - half_turns * math.pi
    parts = max(1, math.ceil(abs(rest) / LARGEST_ANGLE))
    outer, inner = math.tan(rest / parts / 2), -math.sin(rest / parts)
    # A rotation is three shears: along x, y and x. Those along x of successive rotations merge.
    shears = [(0, outer)] + [(1, inner), (0, 2 * outer)] * (parts - 1) + [(1, inner), (0, outer)]
    return bool(half_turns % 2), shears if rest else []
