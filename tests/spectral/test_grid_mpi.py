"""`Grid.gradient` and `Grid.fourier_multiply`, against plain NumPy and exact results."""

import math

import numpy as np
import pytest

from parbec.core import arrays
from parbec.core.errors import InputError

D, P = "dirichlet", "periodic"
GRIDS = [
    ((12, 10), (D, D)),
    ((11, 13), (P, P)),
    ((9, 14), (D, P)),
    ((10, 7), (P, D)),
    ((8, 6, 10), (P, P, P)),
    ((7, 9, 5), (D, D, D)),
    ((10, 7, 6), (D, P, D)),
    ((5, 6, 9), (P, D, P)),
]
SIZE = (5.0, 7.0, 3.0)


@pytest.fixture(params=GRIDS, ids=lambda each: "-".join(f"{n}{word[0]}" for n, word in zip(*each, strict=True)))
def grid(request, make_grid, monkeypatch):
    monkeypatch.setattr(arrays, "TILE_POINTS", 64)  # several tiles and rounds, with the last one partly empty
    points, boundary = request.param
    return make_grid(points, SIZE[: len(points)], boundary)


def noise(shape, dtype):
    real, imag = np.random.default_rng(1).standard_normal((2, *shape))
    return real + 1j * imag if dtype is complex else real


def wavenumbers(grid):
    each = (2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(grid.points, grid.spacing, strict=True))
    return np.meshgrid(*each, indexing="ij")


def derivative_matrix(grid, axis):
    n, side = grid.points[axis], grid.size[axis]
    x = grid.axes[axis] + side / 2
    if grid.boundaries[axis] == D:
        k = np.pi * np.arange(1, n + 1) / side
        return k * np.cos(np.outer(x, k)) @ np.linalg.inv(np.sin(np.outer(x, k)))
    k = 2 * np.pi * np.fft.fftfreq(n, side / n)
    return (1j * k * np.exp(1j * np.outer(x, k)) @ np.exp(-1j * np.outer(k, x))).real / n


def convolved(grid, field, factors):
    axes = range(-grid.dim, 0)
    return np.fft.ifftn(np.fft.fftn(field, axes=axes) * factors, axes=axes)


def assert_block(grid, ours, whole, dtype, atol=1e-11):
    assert (ours.shape, ours.dtype) == (whole[..., *grid.block].shape, dtype)
    np.testing.assert_allclose(ours, whole[..., *grid.block], rtol=0, atol=atol)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("leading", [(), (2, 3)])
def test_gradient_is_that_of_the_series(grid, dtype, leading):
    field = noise(leading + grid.points, dtype)
    expected = [
        np.apply_along_axis(derivative_matrix(grid, axis).dot, axis - grid.dim, field) for axis in range(grid.dim)
    ]
    block = field[..., *grid.block].copy()
    assert_block(grid, grid.gradient(block), np.array(expected), dtype)
    assert np.array_equal(block, field[..., *grid.block])


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("leading", [(), (3, 2)])
def test_a_multiplier_need_not_be_a_product_over_axes(grid, dtype, leading):
    def function(kx, ky, kz=0.0):
        return 1 / (1 + (kx + 2 * ky - kz) ** 2) + np.hypot(kx, ky)

    field = noise(leading + grid.points, dtype)
    expected, block = convolved(grid, field, function(*wavenumbers(grid))), field[..., *grid.block].copy()
    assert_block(grid, grid.fourier_multiply(block, function), expected if dtype is complex else expected.real, dtype)
    assert np.array_equal(block, field[..., *grid.block])


@pytest.mark.parametrize(
    ("function", "dtype"),
    [
        (lambda *k: 2, float),
        (lambda *k: 1j * k[0], float),
        (lambda *k: k[-1], complex),
        (lambda *k: 1j, complex),
        (lambda *k: (abs(k[0] - 2 * np.pi / SIZE[0]) < 1e-6) & (k[1] == 0), complex),
    ],
    ids=["constant", "derivative", "momentum", "imaginary", "one wave"],
)
def test_a_real_field_stays_real_only_under_a_hermitian_multiplier(grid, function, dtype):
    field = noise(grid.points, float)
    expected = convolved(grid, field, function(*wavenumbers(grid)))
    ours = grid.fourier_multiply(field[grid.block], function)
    assert_block(grid, ours, expected if dtype is complex else expected.real, dtype)


@pytest.mark.parametrize("angle", [0.0, 0.7])
@pytest.mark.parametrize("boundary", [D, P])
@pytest.mark.parametrize("dim", [2, 3])
def test_both_use_the_eulerian_axes_of_a_gaussian(make_grid, make_state, dim, boundary, angle):
    grid = make_grid((50, 51, 49)[:dim], (16, 16, 16)[:dim], boundary)
    psi = make_state(grid)
    psi.angle = angle
    position, variances, blur = psi.coordinates(), (0.7, 1.0, 0.8)[:dim], 0.3

    def gaussian(variances):
        return math.prod(np.exp(-(x**2) / (2 * v)) / math.sqrt(v) for x, v in zip(position, variances, strict=True))

    field = gaussian(variances)
    slopes = [-x / v * field for x, v in zip(position, variances, strict=True)]
    np.testing.assert_allclose(grid.gradient(field, angle), slopes, rtol=0, atol=1e-10)
    blurred = grid.fourier_multiply(field, lambda *k: np.exp(-blur * k[0] ** 2 / 2), angle)
    np.testing.assert_allclose(blurred, gaussian((variances[0] + blur, *variances[1:])), rtol=0, atol=1e-10)


def test_values_may_be_of_any_type_and_may_broadcast(make_grid):
    grid = make_grid((9, 8, 7), SIZE, P)
    x, k = grid.local_axes()[0], 2 * np.pi / SIZE[0]
    np.testing.assert_allclose(grid.gradient(np.sin(k * x))[0] - k * np.cos(k * x), 0, atol=1e-12)
    np.testing.assert_allclose(grid.gradient(np.ones(grid.local_shape, int)), 0, atol=1e-12)
    np.testing.assert_allclose(
        grid.fourier_multiply(np.sin(k * x), lambda *k: k[0] ** 2) - k**2 * np.sin(k * x), 0, atol=1e-12
    )
    field = noise(grid.points, float).astype(np.float32)
    ours = grid.fourier_multiply(np.asfortranarray(field[grid.block]), lambda *k: 1)
    assert_block(grid, ours, field, float)


def test_a_singular_multiplier_is_refused_on_every_rank(grid):
    field = noise(grid.points, float)
    for function in (lambda *k: 1 / sum(part**2 for part in k), lambda *k: np.nan):
        with pytest.raises(InputError, match="function_of_k: is not finite at some wavevector"):
            grid.fourier_multiply(field[grid.block], function)

    def inverse_laplacian(*k):
        squares = sum(part**2 for part in k)
        return np.where(squares > 0, -1 / squares, 0)

    potential = grid.fourier_multiply(field[grid.block], inverse_laplacian)
    back = grid.fourier_multiply(potential, lambda *k: -sum(part**2 for part in k))
    assert_block(grid, back, field - field.mean(), float)


def test_values_of_another_shape_are_refused(grid):
    for shape in (np.add(grid.local_shape, 20), (*grid.local_shape, 40), (40,)):
        with pytest.raises(ValueError, match=r"values has the shape .* but this rank's block has"):
            grid.gradient(np.zeros(shape))
        with pytest.raises(ValueError, match=r"values has the shape .* but this rank's block has"):
            grid.fourier_multiply(np.zeros(shape), lambda *k: 1)
