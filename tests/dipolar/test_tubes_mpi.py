"""Tubes and sheets: axes that repeat, a boundary for each axis, and Leggett's bound."""

import itertools

import numpy as np
import pytest
from mpi4py import MPI
from scipy import fft, special

from parbec import Grid, InputError, Model, Wavefunction, evolve, find_vortices, ground_state, initial_state
from parbec.diagnostics.superfluid import superfluid_fraction
from parbec.diagnostics.vortices import count_vortices
from parbec.dipolar import green, levels
from parbec.dipolar.fourier import FourierSolver
from parbec.spectral.box import Box
from parbec.spectral.resample import resample
from tests.support import plain

AXIS = np.array([2, 3, 6]) / 7
TILTED = np.outer(AXIS, AXIS)
CELL, ACROSS = {"x": (10, 5.0), "y": (9, 7.0), "z": (12, 3.0)}, {"x": (48, 17.0), "y": (47, 17.0), "z": (49, 17.0)}


@pytest.fixture
def tube():
    """Makes grids that are 2 x 2 pencils on 4 ranks. `repeats` is a string of letters."""
    grids = []

    def make(points, size, repeats="", boundary="dirichlet"):
        ranks = (2, 2) if MPI.COMM_WORLD.size == 4 and len(points) == 3 else None
        grids.append(Grid(points=points, size=size, repeats=list(repeats), boundary=boundary, ranks=ranks))
        return grids[-1]

    yield make
    for grid in grids:
        grid.close()


def box_for(repeats, dim=3):
    return (*zip(*((CELL if name in repeats else ACROSS)[name] for name in "xyz"[:dim]), strict=True), repeats)


def state(grid, values):
    psi = Wavefunction(grid)
    psi.values[...] = values
    return psi


def solved(grid, density, matrix=TILTED, start=None, thickness=0.0, kind="free"):
    """M_ij d_i d_j (G * density) from the layout `start`, given and shown at home."""
    start = grid.last_axis if start is None else start
    field = grid.transpose(state(grid, np.sqrt(density)).values, grid.last_axis, start).copy()
    rows = FourierSolver(grid, start, kind, thickness, 0).solve(field[None], [1], matrix)
    return grid.transpose((rows if start else rows.T).reshape(field.shape).copy(), start, grid.last_axis).copy()


def assert_exact(result, exact, density):
    """For a peak density of about 1. Two levels are least accurate in the corners of the box, where no atoms are."""
    error = np.abs(result - exact)
    assert (error * np.sqrt(density)).max() < 1e-12 and error.max() < 1e-11


def force_levels(monkeypatch, gap_cells):
    """One level, or two with a gap of that many cells."""

    def options(box):
        gap = gap_cells * green.widest_spacing(box)
        return [levels.two_levels(box, gap) if gap else levels.Levels(green.padded_points(box))]

    monkeypatch.setattr(levels, "options", options)


def rippled_gaussian(grid, matrix, thickness=0.0):
    """A density that is a unit Gaussian across and has waves along, and its exact potential.

    G is an integral of heat kernels over their time s. The heat flow widens the Gaussian and damps each wave.
    """
    coordinates, density, potential = grid.local_axes(), 0, 0
    for weight, modes in ((1, (0, 0, 0)), (0.5j, (1, 0, 1)), (0.3, (2, -1, 0))):
        waves = [2 * np.pi * mode / side for mode, side in zip(modes, grid.size, strict=False)]

        def flowed(s, weight=weight, waves=waves):
            value, slopes, curvature, v = weight, [], 0, 1 + 2 * s
            for axis, (x, p) in enumerate(zip(coordinates, waves, strict=True)):
                if grid.repeating[axis]:
                    value, slopes = value * np.exp(1j * p * x - p * p * s), [*slopes, 1j * p]
                else:
                    value, slopes = value * np.exp(-(x**2) / (2 * v)) / np.sqrt(v), [*slopes, -x / v]
                    curvature -= matrix[axis, axis] / v
            second = curvature + sum(matrix[i, j] * slopes[i] * slopes[j] for i, j in np.ndindex(matrix.shape))
            return value.real, (value * second).real

        density = density + flowed(0.0)[0]
        for s in np.exp(np.arange(-36 if grid.dim == 3 else -76, 70, 0.25)):
            measure = s if grid.dim == 3 else 2 * s / np.sqrt(2 * np.pi * (thickness**2 + 2 * s))
            potential = potential + 0.25 * measure * flowed(s)[1]
    return density, potential


@pytest.mark.parametrize("repeats", ["x", "y", "z", "xy", "xz", "yz"])
def test_potential_is_exact_on_one_level_and_two_from_either_end(tube, monkeypatch, repeats):
    grid = tube(*box_for(repeats))
    density, exact = rippled_gaussian(grid, TILTED)
    for gap_cells, start in itertools.product((0, 28), (0, 2)):
        force_levels(monkeypatch, gap_cells)
        assert_exact(solved(grid, density, start=start), exact, density)


@pytest.mark.parametrize("thickness", [0.0, 0.3], ids=["sdm", "sam"])
@pytest.mark.parametrize("repeats", ["x", "y"])
def test_potential_of_a_strip_is_exact_from_either_end(tube, repeats, thickness):
    grid, matrix = tube(*box_for(repeats, dim=2)), TILTED[:2, :2] - AXIS[2] ** 2 * np.eye(2)
    density, exact = rippled_gaussian(grid, matrix, thickness)
    for start in (0, 1):
        assert_exact(solved(grid, density, matrix, start, thickness), exact, density)


@pytest.mark.parametrize("cell", [0.01, 1e4])
@pytest.mark.parametrize("gap_cells", [0, 28])
def test_uniform_tubes_and_sheets_have_their_textbook_potentials(tube, monkeypatch, cell, gap_cells):
    force_levels(monkeypatch, gap_cells)
    grid = tube((4, 4, 48), (cell, cell, 17), "xy")
    density = np.exp(-(grid.local_axes()[2] ** 2) / 2)
    assert_exact(solved(grid, density), -(AXIS[2] ** 2) * density, density)

    grid = tube((4, 48, 48), (cell, 17, 17), "x")
    _, y, z = grid.local_axes()
    square, radial = y**2 + z**2, (AXIS[1] * y + AXIS[2] * z) ** 2 / (y**2 + z**2)
    density, enclosed = np.exp(-square / 2), -np.expm1(-square / 2) / square  # by Gauss's law
    exact = (enclosed - density) * radial - enclosed * (1 - AXIS[0] ** 2 - radial)
    assert_exact(solved(grid, density), exact, density)


def cut_kernel_potential(grid, density):
    """The other way to the same answer: G is cut off across, beyond the box's diagonal, and the box is padded."""
    free = [axis for axis in range(3) if not grid.repeating[axis]]
    radius = np.linalg.norm([grid.size[axis] for axis in free])
    shape = [n + (axis in free) * int(radius / grid.spacing[axis] + 2) for axis, n in enumerate(grid.points)]
    k = np.meshgrid(*(2 * np.pi * fft.fftfreq(m, h) for m, h in zip(shape, grid.spacing, strict=True)), indexing="ij")
    p, q = (radius * np.sqrt(sum(k[a] ** 2 for a in range(3) if (a in free) == across)) for across in (False, True))
    with np.errstate(all="ignore"):
        if len(free) == 2:
            waves = 1 + q * special.j1(q) * special.k0(p) - p * special.j0(q) * special.k1(p)
            uniform = 1 - special.j0(q) - q * np.log(radius) * special.j1(q)
        else:
            waves, uniform = 1 - np.exp(-p) * (np.cos(q) - q / p * np.sin(q)), 1 - np.cos(q) - q * np.sin(q)
        kernel = np.where(p > 0, waves, uniform) * radius**2 / (p**2 + q**2)
    kernel.flat[0] = 0
    symbol = -(sum(n * component for n, component in zip(AXIS, k, strict=True)) ** 2) * kernel
    return fft.ifftn(symbol * fft.fftn(density, shape)).real[tuple(map(slice, grid.points))]


def winding_density(grid, x, y, z):
    """A cloud that is no product over the axes."""
    phase = 2 * np.pi * x / grid.size[0]
    across = np.cos(2 * np.pi * y / grid.size[1]) if grid.repeating[1] else y - 0.3 * np.sin(phase)
    return np.exp(-(across**2 + (z - 0.3 * np.cos(phase) + 0.2 * across) ** 2) / 2)


@pytest.mark.parametrize(
    ("points", "size", "repeats"), [((25, 50, 52), (5, 17, 18), "x"), ((25, 45, 52), (5, 7, 18), "xy")]
)
def test_potential_matches_the_cut_kernels(tube, points, size, repeats):
    grid = tube(points, size, repeats)
    density = winding_density(grid, *plain.mesh(grid))
    expected, density = cut_kernel_potential(grid, density)[grid.block], density[grid.block]
    assert_exact(solved(grid, density), expected, density)


@pytest.mark.parametrize(("repeats", "more"), [("x", (0, 9, 20)), ("xy", (0, 0, 31))])
@pytest.mark.slow
def test_potential_does_not_depend_on_the_box_across(tube, whole, repeats, more):
    results, least = [], np.array([12, 12 if "y" in repeats else 52, 52])
    for extra in (0 * least, np.array(more)):
        grid = tube(least + 2 * extra, (least + 2 * extra) / 3, repeats)
        result = whole(grid, solved(grid, winding_density(grid, *grid.local_axes())))
        results.append(result[tuple(map(slice, extra, extra + least))])
    assert np.abs(results[0]).max() > 0.1
    assert np.abs(results[0] - results[1]).max() < 1e-12


@pytest.mark.parametrize("points", [(9, 11, 5), (13, 11)])
def test_a_box_that_repeats_every_way_has_the_periodic_potential(tube, points):
    dim = len(points)
    grid, matrix = tube(points, (6, 7, 4)[:dim], "xyz"[:dim]), TILTED[:dim, :dim]
    density = np.random.default_rng(0).uniform(size=points)
    expected = plain.periodic_dipoles(grid, density, matrix)
    assert np.abs(solved(grid, density[grid.block], matrix) - expected[grid.block]).max() < 1e-13
    assert levels.solver_buffers(grid, grid.ranks, "free", True) == levels.solver_buffers(
        grid, grid.ranks, "periodic", True
    )


@pytest.mark.parametrize(("repeats", "gap_cells"), [("x", 0), ("x", 28), ("xy", 0), ("z", 28)])
def test_no_buffer_outgrows_its_forecast(tube, monkeypatch, repeats, gap_cells):
    force_levels(monkeypatch, gap_cells)
    grid = tube(*box_for(repeats))
    for start in {2, 0 if levels.works_in_x_pencils("free", grid.ranks) else 2}:
        field = np.ones(grid.pencils.local_shape(grid.points, start), complex)
        FourierSolver(grid, start, "free", 0, 0).solve(field[None], [1], TILTED)
    forecast = levels.solver_buffers(grid, grid.ranks, "free", True)
    assert {name: held.size for name, held in grid.pencils.buffers.items() if held.size > forecast[name]} == {}
    assert (
        forecast.total()
        < levels.solver_buffers(Box(points=grid.points, size=grid.size), grid.ranks, "free", True).total()
    )


@pytest.mark.slow
def test_a_uniform_tube_does_not_depend_on_its_cell(tube):
    results = []
    for points, cell in ((4, 1.0), (9, 7.5)):
        model = Model(trap=[0, 1, 1.3], kappa=8 * cell, lambda_=5 * cell, dipole_axis=AXIS)
        psi = initial_state(tube((points, 28, 28), (cell, 11, 10), "x"), model, psi="exp(-(y^2 + z^2) / 2)")
        found = ground_state(psi, model, tolerance=1e-10)
        results.append((found.energy, found.mu))
        assert superfluid_fraction(psi) == pytest.approx(1, abs=1e-12)
    assert results[0] == pytest.approx(results[1], abs=1e-9)


@pytest.mark.parametrize("walls", [(0, 1, 1), (1, 0, 1), (1, 1, 0), (0, 1, 0), (0, 1), (1, 0)])
@pytest.mark.filterwarnings("ignore::parbec.HealthWarning")
def test_each_axis_evolves_in_its_own_basis(tube, walls):
    dim, until = len(walls), 0.3
    grid = tube((8, 9, 10)[:dim], (3, 4, 5)[:dim], boundary=["dirichlet" if wall else "periodic" for wall in walls])

    def exact(t):
        result = 1
        for x, side, wall in zip(grid.local_axes(), grid.size, walls, strict=True):
            k = np.pi / side * np.array((1, 2) if wall else (2, -4))
            modes = [np.sin(q * (x + side / 2)) if wall else np.exp(1j * q * x) for q in k]
            result = result * sum(mode * np.exp(-0.5j * q**2 * t) for mode, q in zip(modes, k, strict=True))
        return result / np.sqrt(np.prod(grid.size) * 2.0 ** (dim - sum(walls)))

    psi = state(grid, exact(0))
    evolve(psi, Model(trap=[0] * dim), until=until, dt=0.01)
    assert np.abs(psi.values - exact(until)).max() < 1e-13


def test_a_shift_wraps_round_along_periodic_axes_only(tube):
    grid = tube((12, 48), (4, 16), "x")
    x, y = grid.local_axes()
    psi = state(grid, (2 + np.sin(np.pi * x / 2)) * np.exp(-(y**2) / 2))
    psi.shift((1.3, 7))
    assert np.abs(psi.values - (2 + np.sin(np.pi * (x - 1.3) / 2)) * np.exp(-((y - 7) ** 2) / 2)).max() < 1e-12


@pytest.mark.parametrize("cells", [1, 3])
def test_a_cell_from_another_mesh_fills_the_axis_that_repeats(tube, cells):
    def field(x, y):
        return (2 + np.exp(0.5j * np.pi * x)) * np.exp(-(y**2) / 2)

    grid, axes = tube((30, 40), (4 * cells, 20), "x"), [np.arange(8) / 2, (np.arange(48) - 23.5) / 3]
    source, result = field(axes[0][:, None], axes[1]), np.empty(grid.local_shape, complex)
    resample(grid, source[grid.pencils.block(source.shape, grid.last_axis)].copy(), axes, result)
    assert np.abs(result - field(*grid.local_axes())).max() < 1e-12


def test_an_axis_that_repeats_is_periodic():
    box = Box(points=[8] * 3, size=[1] * 3, repeats=["z", "X"])
    assert (box.repeats, box.repeating) == (("x", "z"), (True, False, True))
    assert box.boundary == box.boundaries == ("periodic", "dirichlet", "periodic")
    assert Box(points=[8] * 2, size=[1] * 2, repeats="y", boundary=["periodic"] * 2).boundary == "periodic"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"repeats": ["z"]}, "repeats: 'z' is no axis of this grid; use one of x, y$"),
        ({"repeats": [0]}, "repeats: 0 is no axis"),
        ({"repeats": True}, "repeats: must be a list of axes"),
        ({"repeats": ["x", "x"]}, "repeats: names x more than once"),
        ({"repeats": ["y"], "boundary": ["periodic", "dirichlet"]}, "boundary: puts a Dirichlet boundary across y"),
        ({"boundary": ["periodic"] * 3}, "boundary: must be one word, or a list with one for each axis"),
        ({"boundary": ["periodic", "periodc"]}, "did you mean periodic"),
    ],
)
def test_a_bad_box_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Box(points=[8, 8], size=[1, 1], **settings)


@pytest.mark.parametrize("axis", range(3))
def test_leggetts_bound_of_a_cosine(tube, axis):
    """Over any whole number of half waves between a crest and a trough, or of whole waves, it is sqrt(1 - depth^2)."""
    grid = tube((48, 47, 49), (6, 6, 6), "xyz"[axis])
    along, *across = np.roll(np.array(grid.local_axes(), object), -axis)
    psi = state(grid, np.sqrt(1 + 0.6 * np.cos(np.pi / 1.5 * (along - 0.4))) * np.exp(1j * along - sum(across) ** 2))
    for window in (None, (-3, 3), (-1.23, 1.77), (0.4, 1.9)):
        assert superfluid_fraction(psi, "xyz"[axis], window) == pytest.approx(0.8, abs=1e-6 if window else 1e-10)


@pytest.mark.parametrize("angle", [0, 0.7, np.pi])
def test_a_window_lies_in_the_eulerian_frame(tube, angle):
    grid, low, high = tube((64, 60), (16, 16)), -0.37, 1.9
    x, y = plain.eulerian(grid.local_axes(), angle)
    psi = state(grid, np.exp(-((x - 0.5) ** 2) / 2 - y**2))
    psi.angle = angle
    mean, inverse = (np.sqrt(np.pi) / 2 * (f(high - 0.5) - f(low - 0.5)) for f in (special.erf, special.erfi))
    assert superfluid_fraction(psi, window=(low, high)) == pytest.approx((high - low) ** 2 / mean / inverse, abs=1e-6)


def test_nothing_flows_through_an_empty_plane(tube):
    grid = tube((9, 8), (9, 8), "x")
    assert superfluid_fraction(state(grid, grid.local_axes()[0])) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("z",), "axis: 'z' is no axis"), (("x", (1, 1)), "low below high"), (("y", (-3, 1)), "from -2 to 2")],
)
def test_a_bad_axis_or_window_is_refused(tube, arguments, message):
    with pytest.raises(InputError, match=message):
        superfluid_fraction(state(tube((8, 8), (8, 4)), 1), *arguments)


@pytest.mark.parametrize("charge", [1, 2, 3])
@pytest.mark.parametrize("past_seam", [0, 0.1, -0.125, 0.2])
@pytest.mark.parametrize("along", range(2))
def test_a_vortex_on_the_seam_is_found_once(tube, along, past_seam, charge):
    """The cell has another of the opposite charge in its middle."""
    grid = tube((40, 40), (10, 10), "xy"[along])
    x, y = grid.local_axes()[:: 1 - 2 * along]
    core = np.sin(np.pi / 5 * (x - past_seam)) * 5 / np.pi + 1j * (y - 0.3)
    psi = state(grid, (core / np.sqrt(0.25 + np.abs(core) ** 2)) ** charge * np.exp(-(y**2) / 4))
    positions, charges = find_vortices(psi)
    assert sorted(charges) == [-charge, charge] and count_vortices(psi) == 2
    for sign, place in ((1, past_seam), (-1, past_seam + 5)):
        x, y = positions[charges == sign * (1 - 2 * along) * charge][0][:: 1 - 2 * along]
        assert np.hypot((x - place + 5) % 10 - 5, y - 0.3) < 0.15


def test_a_line_along_a_tube_has_one_point_in_each_plane(tube):
    grid = tube((10, 24, 24), (5, 9, 9), "x")
    _, y, z = grid.local_axes()
    positions, charges = find_vortices(state(grid, (y - 0.1 + 1j * (z + 0.3)) * np.exp(-(y**2 + z**2) / 4)))
    assert positions[:, 0] == pytest.approx(grid.axes[0]) and set(charges) == {1}
    assert np.abs(positions[:, 1:] - (0.1, -0.3)).max() < 0.03


@pytest.mark.parametrize("centre", [0, 7.5, -6])
def test_a_vortex_in_a_droplets_flank_is_found_wherever_the_cell_begins(tube, centre):
    """Beyond the vortex, the nearest cloud along x is the next droplet."""
    grid = tube((64, 40), (16, 10), "x")
    x, y = grid.local_axes()
    x = (x - centre + 8) % 16 - 8
    positions, charges = find_vortices(state(grid, (x - 2 + 1j * y) * np.exp(-(x**2 + y**2) / 4)))
    assert list(charges) == [1] and positions[0] == pytest.approx([(centre + 10) % 16 - 8, 0], abs=0.05)
