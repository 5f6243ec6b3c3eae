import numpy as np
import pytest
from scipy import fft, integrate

from parbec import Model, Wavefunction
from parbec.core import arrays
from parbec.dipolar import levels
from parbec.dipolar.fourier import FourierSolver
from parbec.model.hamiltonian import Hamiltonian
from tests.support import plain

AXIS = np.array([1, 2, 2]) / 3


def potential(psi, **settings):
    """L_n (G * rho), as the Hamiltonian gives it."""
    result = np.empty(psi.values.shape)
    model = Model(trap=[0] * psi.grid.dim, eta=1, dipole_axis=AXIS, **settings)
    Hamiltonian(psi.grid, model).potential_energy(psi, result)
    return result


def gaussian(widths):
    return lambda *coordinates: np.exp(-sum((x / w) ** 2 for x, w in zip(coordinates, widths, strict=True)) / 4)


def exact_potential(coordinates, widths, epsilon=0.0):
    """For a Gaussian density of the given standard deviations.

    G is an integral of heat kernels over their time s, and the heat flow of a Gaussian is a Gaussian. The 2D kernels
    are the 3D one averaged over a thickness epsilon.
    """

    def integrand(log_s):
        s = np.exp(log_s)
        variances = [w**2 + 2 * s for w in widths]
        value = s if len(widths) == 3 else 2 * s / np.sqrt(2 * np.pi * (epsilon**2 + 2 * s))
        slope = curvature = laplacian = 0
        for x, v, n in zip(coordinates, variances, AXIS, strict=False):
            value = value * np.exp(-(x**2) / (2 * v)) / np.sqrt(2 * np.pi * v)
            slope, curvature, laplacian = slope + n * x / v, curvature + n**2 / v, laplacian + (x / v) ** 2 - 1 / v
        return value * (slope**2 - curvature - (len(widths) == 2) * AXIS[2] ** 2 * laplacian)

    return 0.25 * sum(integrand(log_s) for log_s in np.arange(-80, 30, 0.25))


@pytest.mark.parametrize(
    ("points", "aspect", "epsilon"),
    [
        ((49, 48, 47), 1, 0),
        ((48, 47, 49), 8, 0),
        ((49, 50), 1, 0),
        ((49, 50), 8, 0),
        ((49, 50), 1, 0.25),
        ((50, 49), 8, 0.25),
    ],
)
def test_free_potential_of_a_gaussian_is_exact(make_grid, make_state, points, aspect, epsilon):
    widths = [1.0] * (len(points) - 1) + [1 / aspect]
    grid = make_grid(points, [17 * w for w in widths])
    settings = {"reduction": "sam", "epsilon": epsilon} if epsilon else {}
    result = potential(make_state(grid, gaussian(widths)), **settings)
    assert np.abs(result - exact_potential(grid.local_axes(), widths, epsilon)).max() < 1e-12


def at_both_ends(grid, field, monkeypatch, gap_cells):
    """The free potential solved in z-pencils and in x-pencils, with a gap of that many of the widest cells."""
    monkeypatch.setattr(levels, "options", lambda box: [levels.two_levels(box, gap_cells * max(box.spacing))])
    matrix = np.outer(AXIS, AXIS)
    from_z_pencils = FourierSolver(grid, 2, "free", 0, 0).solve(field[None], [1], matrix).reshape(field.shape).copy()
    x_pencil = grid.transpose(field, 2, 0).copy()
    rows = FourierSolver(grid, 0, "free", 0, 0).solve(x_pencil[None], [1], matrix)
    return from_z_pencils, grid.transpose(rows.T.reshape(x_pencil.shape).copy(), 0, 2).copy()


@pytest.mark.parametrize(("widths", "gap_cells"), [((1, 1, 1), 14), ((1, 1, 0.5), 21), ((2, 1, 1), 19)])
def test_two_levels_give_a_gaussians_exact_potential_from_either_end(
    make_grid, make_state, monkeypatch, widths, gap_cells
):
    grid = make_grid((45, 46, 47), [17 * w for w in widths])
    psi, exact = make_state(grid, gaussian(widths)), exact_potential(grid.local_axes(), widths)
    for result in at_both_ends(grid, psi.values, monkeypatch, gap_cells):
        assert grid.integrate((result - exact) ** 2 * psi.density()) < 1e-24 * grid.integrate(exact**2 * psi.density())


@pytest.mark.slow
def test_two_levels_hold_for_clouds_in_opposite_corners(make_grid, monkeypatch):
    """Each lies close to the other's periodic image."""
    grid, widths = make_grid((57, 44, 45), (25, 19, 19)), (1, 1, 1)
    places = [
        [x - sign * (side / 2 - 8) for x, side in zip(grid.local_axes(), grid.size, strict=True)] for sign in (1, -1)
    ]
    density = sum(gaussian(widths)(*place) ** 2 for place in places) / (2 * np.pi) ** 1.5
    exact = sum(exact_potential(place, widths) for place in places)
    for result in at_both_ends(grid, np.sqrt(density) + 0j, monkeypatch, 16):
        assert np.abs(result - exact).max() < 1e-10 * 0.02  # of the largest potential, also at the boundary


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_density_gives_one_potential_from_either_end(make_grid, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(arrays, "TILE_POINTS", int(random.integers(50, 3000)))
    points = random.integers(4, 13, 3)
    grid = make_grid(tuple(points), points * random.uniform(0.8, 1, 3))
    field = (random.normal(size=grid.points) + 0j)[grid.block].copy()
    from_z_pencils, from_away = at_both_ends(grid, field, monkeypatch, 14 + 6 * seed)
    assert np.abs(from_z_pencils).max() > 0.1
    assert np.abs(from_z_pencils - from_away).max() < 1e-13


@pytest.mark.parametrize(
    ("points", "size", "settings"),
    [((90, 89, 88), 36, {}), ((121, 120), 36, {}), ((121, 120), 36, {"reduction": "sam", "epsilon": 0.25})],
)
def test_cutoff_is_exact_where_the_cloud_is_in_reach_and_its_images_are_not(
    make_grid, make_state, points, size, settings
):
    grid, widths = make_grid(points, [size] * len(points), "periodic"), [1.0] * len(points)
    result = potential(make_state(grid, gaussian(widths)), dipole_solver="cutoff", **settings)
    mesh = np.broadcast_arrays(*grid.local_axes())
    near = sum(x**2 for x in mesh) < 8**2
    expected = exact_potential([x[near] for x in mesh], widths, settings.get("epsilon", 0))
    assert grid.comm.allreduce(near.sum()) > 1000
    assert np.abs(result[near] - expected).max(initial=0) < 1e-10


def sam_kernel(k, epsilon):
    """The 3D kernel, averaged over the thickness."""
    total, _ = integrate.quad(lambda s: np.exp(-((epsilon * s) ** 2) / 2) / (k * k + s * s), 0, np.inf, epsabs=1e-13)
    return 2 / np.pi * total


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
@pytest.mark.parametrize(("points", "epsilon"), [((9, 11, 5), None), ((13, 11), None), ((13, 11), 0.3)])
def test_periodic_solver_matches_plain_numpy(make_grid, make_state, whole, boundary, points, epsilon):
    grid = make_grid(points, (6, 7, 4)[: len(points)], boundary)
    psi, k = make_state(grid), plain.wavenumbers(grid)
    length = np.sqrt(sum(q**2 for q in k))
    length.flat[0] = 1
    along = sum(n * q for n, q in zip(AXIS, k, strict=False))
    if grid.dim == 3:
        symbol = -((along / length) ** 2)
        symbol.flat[0] = -1 / 3
    else:
        kernel = np.vectorize(sam_kernel)(length, epsilon) if epsilon else 1 / length
        symbol = ((AXIS[2] * length) ** 2 - along**2) * kernel
        symbol.flat[0] = 0
    expected = fft.ifftn(symbol * fft.fftn(whole(grid, psi.density()))).real
    settings = {"reduction": "sam", "epsilon": epsilon} if epsilon else {}
    assert np.abs(whole(grid, potential(psi, dipole_solver="periodic", **settings)) - expected).max() < 1e-11


@pytest.mark.parametrize("seed", range(12))
def test_dirichlet_solver_matches_the_direct_sum(make_grid, whole, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(arrays, "TILE_POINTS", int(random.integers(10, 400)))
    dim, axis = 2 + seed % 2, AXIS if seed % 3 else np.array([0, 0, 1.0])
    grid = make_grid(tuple(random.integers(4, 12, dim)), random.uniform(3, 8, dim))
    psi, result = Wavefunction(grid), np.empty(grid.local_shape)
    field = random.normal(size=grid.points)  # rough, so that the highest modes count too
    psi.values[...] = field[grid.block]
    model = Model(trap=[0] * dim, eta=1, dipole_axis=axis, dipole_solver="dirichlet")
    Hamiltonian(grid, model).potential_energy(psi, result)
    matrix = np.outer(axis, axis)[:dim, :dim] - (dim == 2) * axis[2] ** 2 * np.eye(dim)
    assert np.abs(whole(grid, result) - plain.dirichlet_dipoles(grid, field**2, matrix)).max() < 1e-12


def test_ranks_that_hold_no_part_of_the_half_spectrum_do_no_harm(make_grid, make_state, whole):
    size, results = make_grid((4, 4), (1, 1)).comm.size, []
    for ranks in ((size, 1), (1, size)):
        grid = make_grid((5, 6, 4), (5, 5, 4), ranks=ranks)
        results.append(whole(grid, potential(make_state(grid), dipole_solver="cutoff")))
    assert np.abs(results[0]).max() > 1e-3
    assert np.abs(results[0] - results[1]).max() < 1e-15
