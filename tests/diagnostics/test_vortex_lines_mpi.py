"""Vortex lines whose shapes are known exactly: their length as a column, and their points from a snapshot."""

import numpy as np
import pytest

from parbec.diagnostics.vortices import vortex_length
from parbec.io.reader import Snapshot
from parbec.io.snapshot import write_snapshot
from tests.support import plain

SPACE = ((30, 27, 20), (12, 11, 10))
TORUS = ((22, 21, 18), (2 * np.pi,) * 3, "periodic")


@pytest.fixture
def traced(make_grid, make_state, shared_tmp):
    """The lines of a field, which must be as long as the column says."""

    def trace(box, field, angle=0.0):
        psi = make_state(make_grid(*box), lambda *axes: field(*plain.eulerian(axes, angle)) + 0j)
        psi.angle = angle
        write_snapshot(shared_tmp / "psi.h5", psi, "lagrangian", {}, paraview=False)
        lines = Snapshot(shared_tmp / "psi.h5").vortex_lines()
        assert vortex_length(psi) == pytest.approx(sum(map(length, lines)), abs=1e-10)
        return lines

    return trace


def length(line):
    return np.linalg.norm(np.diff(line, axis=0), axis=1).sum()


def core(offset):
    return offset / np.sqrt(0.25 + abs(offset) ** 2)


@pytest.mark.parametrize("slope", [(0, 0), (1e-5, 0), (0.03, -0.02), (0.4, 0.25)])
@pytest.mark.parametrize("through", [(0.2, 0), (0.33, -0.5)], ids=["a point of the mesh", "a cell"])
def test_a_line_between_dirichlet_boundaries(traced, slope, through):
    [line] = traced(SPACE, lambda x, y, z: core(x - through[0] - slope[0] * z + 1j * (y - through[1] - slope[1] * z)))
    assert length(line) == pytest.approx(9.5 * np.linalg.norm([1, *slope]), rel=3e-3)
    assert (line[0, 2], line[-1, 2]) == pytest.approx((-4.75, 4.75))
    assert abs(line[:, :2] - through - np.outer(line[:, 2], slope)).max() < 0.04


@pytest.mark.parametrize("angle", [0.0, 0.8])
def test_a_tilted_line_ends_where_the_cloud_does(traced, angle):
    def field(x, y, z):
        return core(x - 0.3 * z - 1j * (y - 0.1)) * np.exp(-(((x**2 + y**2 + z**2) / 16) ** 6))

    [line] = traced(SPACE, field, angle)
    assert length(line) == pytest.approx(np.hypot(1, 0.3) * (line[0, 2] - line[-1, 2]), rel=0.01)
    assert np.linalg.norm(line[[0, -1]], axis=1) == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(("tilt", "height"), [(0, 0.25), (0, 0.1), (0.5, 0), (1.3, 0.2)])
def test_a_ring_is_closed(traced, tilt, height):
    def field(x, y, z):
        along, up = np.cos(tilt) * x + np.sin(tilt) * z, np.cos(tilt) * z - np.sin(tilt) * x
        return core(np.hypot(along, y) - 2.5 + 1j * (up - height)) * np.exp(-(x**2 + y**2 + z**2) / 30)

    [ring] = traced(SPACE, field, angle=0.3)
    assert length(ring) == pytest.approx(2 * np.pi * 2.5, rel=0.01)
    assert ring[-1] == pytest.approx(ring[0], abs=1e-12)


def test_lines_go_on_through_periodic_boundaries(traced):
    # Each of the four lines winds once round x while it goes once round z.
    lines = traced(TORUS, lambda x, y, z: np.sin(x - z - 0.1) + 1j * np.sin(y - 0.4))
    assert [length(line) for line in lines] == pytest.approx([2 * np.pi * np.sqrt(2)] * 4, rel=1e-3)
    advances = sorted(np.round((line[-1] - line[0]) / (2 * np.pi), 9).tolist() for line in lines)
    assert advances == [[-1, 0, -1]] * 2 + [[1, 0, 1]] * 2


def test_a_ring_across_a_periodic_boundary_is_one_ring(traced):
    def field(x, y, z):
        x = x % (2 * np.pi) - np.pi
        return np.exp(-2 * (x**2 + y**2 + z**2) / 3) * (-np.exp(1.5) + 4j * z) + 1

    [ring] = traced(TORUS, field)
    assert length(ring) == pytest.approx(2 * np.pi * 1.5, rel=0.01) and ring[-1] == pytest.approx(ring[0], abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_every_line_of_a_periodic_tangle_closes(traced, seed):
    random = np.random.default_rng(seed)
    wavenumbers, amplitudes = random.integers(-2, 3, (3, 30)), np.exp(2j * np.pi * random.random(30))

    def field(x, y, z, weights=1):
        waves = zip(amplitudes * weights, *wavenumbers, strict=True)
        return sum(a * np.exp(1j * (p * x + q * y)) * np.exp(1j * r * z) for a, p, q, r in waves)

    lines, fine = traced(TORUS, field), np.ix_(*[np.arange(64) * np.pi / 32] * 3)
    # The length is the integral of |grad Re x grad Im| times a delta function of psi, here of width 0.6.
    gradient = np.stack([field(*fine, weights=1j * k) for k in wavenumbers], axis=-1)
    delta = np.exp(-(abs(field(*fine) / 0.6) ** 2)) / (np.pi * 0.6**2)
    expected = np.mean(delta * np.linalg.norm(np.cross(gradient.real, gradient.imag), axis=-1)) * (2 * np.pi) ** 3
    assert sum(map(length, lines)) == pytest.approx(expected, rel=0.03)
    turns = np.array([line[-1] - line[0] for line in lines]) / (2 * np.pi)
    assert abs(turns - np.rint(turns)).max() < 1e-9
    assert not np.rint(turns).sum(axis=0).any()  # no net vorticity goes through a periodic box


def test_close_lines_stay_apart(traced):
    up, down = sorted(
        traced(SPACE, lambda x, y, z: (x - 0.1 * z + 1j * (y + 0.1)) * (x - 0.1 * z - 1j * (y - 0.5))),
        key=lambda line: line[0, 2],
    )
    assert (up[-1, 2], down[-1, 2]) == pytest.approx((4.75, -4.75)) and up[:, 1].max() < 0.2 < down[:, 1].min()


def test_a_cloud_without_lines_has_no_length(traced):
    assert traced(SPACE, lambda x, y, z: np.exp(-(x**2 + y**2 + z**2))) == []
