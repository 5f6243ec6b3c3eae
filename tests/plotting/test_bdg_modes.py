"""The plane in which a BdG mode is drawn."""

from types import SimpleNamespace

import numpy as np
import pytest

from parbec.plotting.axis_units import AxisUnits
from parbec.plotting.bdg_modes import _strongest


@pytest.mark.parametrize(
    ("shape", "needed"),
    [
        (lambda x, y, z: x * y, {0, 1}),
        (lambda x, y, z: x * z, {0, 2}),
        (lambda x, y, z: y * z, {1, 2}),
        (lambda x, y, z: y, {1}),
        (lambda x, y, z: z, {2}),
        (lambda x, y, z: x + 1j * y, {0, 1}),
        (lambda x, y, z: x**2 - y**2, {0, 1}),
    ],
)
@pytest.mark.parametrize("widths", [(4, 2, 1), (1, 1, 3)])
def test_a_mode_is_drawn_in_a_plane_that_crosses_its_nodes(shape, needed, widths):
    scaled = np.meshgrid(*[np.linspace(-3, 3, 16)] * 3, indexing="ij", sparse=True)
    field = shape(*scaled) * np.exp(-sum(x**2 for x in scaled)) + 0j
    axes = [width * x.ravel() for width, x in zip(widths, scaled, strict=True)]
    header = {"components": (), "repeats": ()}
    modes = SimpleNamespace(axes=axes, header=header, density=lambda index, where: field[where], u=None)
    assert needed <= set(_strongest(modes, 0, AxisUnits())[1])
