"""Vortices in the dilute halo of a droplet, where they were imprinted, and none in tails or noise."""

import numpy as np
import pytest

from parbec import find_vortices
from parbec.diagnostics.halo import EDGE, edge_in_plane
from parbec.diagnostics.vortices import count_vortices

SITES = np.array([-2 - 3.5j, -2 + 3.5j, 4])
PLANE, SPACE = ((64, 63), (24, 24)), ((48, 45, 12), (20, 20, 7))


def cores(x, y, sites=SITES):
    offsets = [x + 1j * y - site for site in sites]
    return np.prod([np.tanh(abs(offset)) * np.exp(1j * np.angle(offset)) for offset in offsets], axis=0)


def droplet_in_halo(amplitude):
    def field(x, y, z=0.0):
        r = np.hypot(x, y)
        return (np.exp(-(r**2)) + amplitude * np.exp(-((r / 8) ** 6))) * np.exp(-(z**2) / 2) * cores(x, y)

    return field


def speckle(grid, cutoff):
    """Gaussian noise of unit density, with wavenumbers up to `cutoff`."""
    k = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, d) for n, d in zip(grid.points, grid.spacing, strict=True)))
    drawn = np.random.default_rng(1).normal(size=(*grid.points, 2)).view(complex)[..., 0]
    noise = np.fft.ifftn(drawn * (np.linalg.norm(k, axis=0).swapaxes(0, 1) < cutoff))
    return (noise / noise.std())[grid.block]


@pytest.mark.parametrize(
    ("box", "amplitude", "noise"), [(PLANE, 0.09, 0), (PLANE, 0.01, 1e-4), (PLANE, 0.09, 0.01), (SPACE, 0.05, 1e-3)]
)
def test_the_vortices_of_a_halo_count(make_grid, make_state, box, amplitude, noise):
    grid = make_grid(*box)
    psi = make_state(grid, lambda *r: droplet_in_halo(amplitude)(*r) + noise * speckle(grid, np.inf))
    positions, charges = find_vortices(psi)
    distances = abs((positions[:, 0] + 1j * positions[:, 1])[:, None] - SITES)
    assert count_vortices(psi) == 3 and set(charges) == {1}
    assert distances.min(0).max() < 0.3 and distances.min(1).max() < 0.3


@pytest.mark.parametrize("cutoff", [2, 3, np.inf])
def test_noise_round_a_droplet_is_no_halo(make_grid, make_state, cutoff):
    grid = make_grid(*PLANE)
    assert count_vortices(make_state(grid, lambda x, y: np.exp(-(x**2 + y**2)) + 0.03 * speckle(grid, cutoff))) == 0


@pytest.mark.parametrize("widths", [(1.2, 1.2, 1.2), (1.5, 1.5, 0.5), (1.5, 0.7, 0.7)])
def test_the_tails_of_a_cloud_are_no_halo(make_grid, make_state, widths):
    def field(x, y, z):
        return np.exp(-sum((r / width) ** 2 for r, width in zip((x, y, z), widths, strict=True)) / 2) * cores(x, y, [4])

    assert count_vortices(make_state(make_grid(*SPACE), field)) == 0


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_edge_in_a_picture_does_not_depend_on_the_unit_of_length(unit):
    x, y = np.meshgrid(*[np.linspace(-12, 12, 64)] * 2, indexing="ij")
    edge = edge_in_plane(droplet_in_halo(0.01)(x, y), [unit * 0.38] * 2)
    assert edge == pytest.approx(EDGE * 0.01**2, abs=2e-6)
    assert edge_in_plane(droplet_in_halo(0)(x, y), [unit * 0.38] * 2) == EDGE
