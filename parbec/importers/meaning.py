"""Guessing from the values of unnamed real arrays whether they hold psi, or its density and phase."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parbec.core.arrays import pieces
from parbec.importers.contents import StoredArray
from parbec.importers.naming import Recipe
from parbec.importers.request import Request

_POINTS_A_READ = 2**21  # text is parsed anew for each read, so they are few and large
_NORMALISED = 2e-3  # the largest relative error of an integral that counts as normalised
_DATASETS = {
    "": '"psi"',
    "the density": '"density"',
    "real and imaginary parts": '["real", "imag"]',
    "density and phase": '["density", "phase"]',
    "amplitude and phase": '["amplitude", "phase"]',
}


class _Statistics(NamedTuple):
    """The range of an array's values, and the sums of their moduli and of their squares."""

    low: float
    high: float
    moduli: float
    squares: float

    @classmethod
    def of(cls, array: StoredArray) -> "_Statistics":
        blocks = (array.read(piece).astype(float, copy=False) for piece in pieces(array.shape, _POINTS_A_READ))
        parts = np.array([(each.min(), each.max(), np.abs(each).sum(), np.vdot(each, each)) for each in blocks])
        return cls(parts[:, 0].min(), parts[:, 1].max(), *parts[:, 2:].sum(0))

    @property
    def filled(self) -> float:
        """The number of points that the values would fill if all were as large as the largest."""
        return self.moduli / (max(self.high, -self.low) or 1.0)


def guess_meaning(
    request: Request, recipe: Recipe, arrays: Sequence[StoredArray], cell: float, file_format: str
) -> tuple[Recipe, list[str]]:
    """The recipe for one or two unnamed arrays, and a warning if their meaning is in doubt.

    A density is never negative, and it, not its square, integrates to 1 or to the atom number. A phase lies between -pi
    and 2 pi, and does not fall off with the cloud. `cell` is the volume of a cell, in the user's unit of length.
    """
    if any(array.dtype.kind == "c" for array in arrays):
        return recipe, []
    with np.errstate(all="ignore"):  # values that are not finite are refused when the state is loaded
        first, *rest = map(_Statistics.of, arrays)

    def is_normalised(total: float) -> bool:
        return any(math.isclose(total * cell, norm, rel_tol=_NORMALISED) for norm in (1.0, request.atoms or 1.0))

    may_be_density = 0 < first.high < math.inf and first.low >= -1e-9 * first.high
    if not may_be_density or is_normalised(first.squares + sum(each.squares for each in rest)):
        return recipe, []
    is_density, meaning = is_normalised(first.moduli), recipe.meaning
    if rest and rest[0].moduli:
        phase, points = rest[0], math.prod(arrays[0].shape)
        spread = phase.high - phase.low > 1.75 * math.pi or phase.filled > max(2 * first.filled, 0.2 * points)
        if not (is_density or (spread and phase.low > -1.001 * math.pi and phase.high < 2.001 * math.pi)):
            return recipe, []
        meaning = "amplitude and phase" if is_normalised(first.squares) else "density and phase"
    elif is_density:
        meaning = "density and phase" if rest else "the density"
    elif file_format != "text columns":  # a bare array is most often psi, whereas columns are often made for a plot
        return recipe, []
    others = [text for text in _DATASETS.values() if text != _DATASETS[meaning] and ("," in text) == bool(rest)]
    warning = (
        f"does not say what its values are, and they are taken as {meaning or 'psi'}; confirm that with "
        f"{request.option('dataset')} = {_DATASETS[meaning]}, or give {' or '.join(others)}"
    )
    return Recipe(recipe.names, meaning), [warning]
