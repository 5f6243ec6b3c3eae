import numpy as np
import pytest
from mpi4py import MPI
from mpi4py_fft import PFFT
from mpi4py_fft.pencil import Pencil

from parbec import Grid, InputError
from parbec.core import arrays
from parbec.parallel import collective, layout
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.convolution import Convolution
from parbec.spectral.padding import Padding
from parbec.spectral.pointwise import apply_phase
from parbec.spectral.resample import resample
from tests.support import plain


@pytest.mark.parametrize("most", [1, 400], ids=["plane by plane", "packed"])
@pytest.mark.parametrize("seed", range(8))
def test_exchanges_agree_with_mpi4py_fft(make_grid, monkeypatch, seed, most):
    monkeypatch.setattr(layout, "MESSAGE_POINTS", 1)
    random = np.random.default_rng(seed)
    monkeypatch.setattr(arrays, "TILE_POINTS", int(random.integers(0, most)) + 1)
    points = tuple(random.integers(4, 14, 2 + seed % 2))
    grid = make_grid(points, [1] * len(points))
    field = random.normal(size=points) + 1j * random.normal(size=points)
    pencil, theirs = Pencil(grid.pencils.subcomm, points, grid.last_axis), field[grid.block].copy()
    assert Wavefunction(grid).array.local_slice() == grid.block
    for axis in range(grid.last_axis - 1, -1, -1):
        following = pencil.pencil(axis)
        transfer, moved = pencil.transfer(following, complex), np.empty(following.subshape, complex)
        transfer.forward(theirs, moved)
        transfer.destroy()
        pencil, theirs = following, moved
        ours = grid.transpose(field[grid.block].copy(), grid.last_axis, axis)
        assert np.array_equal(ours, theirs)
        assert np.array_equal(grid.transpose(ours, axis, grid.last_axis), field[grid.block])


def test_convolution_agrees_with_pfft(make_grid, make_state):
    grid = make_grid((9, 10, 7), (5, 6, 4), "periodic")
    psi, convolution = make_state(grid), Convolution(grid, Padding(grid.points, grid.points, 2, False), grid.spacing)
    pfft = PFFT(grid.pencils.subcomm, grid.points, dtype=complex, planner_effort="FFTW_ESTIMATE")
    squares = sum(k**2 for k in plain.wavenumbers(grid))[pfft.local_slice(True)]
    expected = pfft.backward(pfft.forward(psi.values) / (1 + squares))

    def multiply(spectrum, lines):
        across = np.sum(convolution.across[:, lines] ** 2, axis=0)
        spectrum *= convolution.scale / (1 + convolution.along**2 + across[:, None])

    convolution.apply(psi.values, multiply)
    assert np.abs(psi.values - expected).max() < 1e-14


@pytest.mark.parametrize("scale", [1e-9, 3, 1e3, 1e8])
def test_phase_kernel_is_good_to_rounding(make_grid, scale):
    make_grid((4, 4), (1, 1))  # compiles the kernels
    angles = scale * np.random.default_rng(0).uniform(-1, 1, (20, 101))
    field = np.ones(angles.shape, complex)
    apply_phase(field, np.zeros(101), np.zeros((2, 20)), np.zeros((3, 3)), 0.0, 0.0, angles)
    assert np.abs(field - np.exp(-1j * angles)).max() < 1e-15


@pytest.mark.parametrize("angle", [0.01, 0.9, np.pi / 2, 2.3, np.pi, 4.0, 5.5, -0.7, 1000.0])
@pytest.mark.parametrize(("points", "boundary"), [((61, 72), "dirichlet"), ((64, 57, 5), "periodic")])
def test_eulerian_field_of_an_off_centre_state_is_exact(make_grid, make_state, points, boundary, angle):
    def state(x, y, z=0):
        return plain.cloud(x - 1.2, y + 1, z)

    grid = make_grid(points, (19, 20, 3)[: len(points)], boundary)
    psi = make_state(grid)
    psi.angle = angle
    psi.values[...] = state(*plain.eulerian(grid.local_axes(), angle))
    assert np.abs(psi.eulerian() - state(*grid.local_axes())).max() < 1e-9


def test_turning_does_not_wrap_the_corners_round(make_grid, make_state):
    grid = make_grid((120, 121), (30, 30))
    psi = make_state(grid, lambda x, y: np.exp(-((x - 12.5) ** 2 + (y - 12.5) ** 2) * 2))
    psi.angle = np.pi / 4  # which takes the whole cloud out of the box
    assert grid.integrate(np.abs(psi.eulerian()) ** 2) < 0.05  # some ringing stays; wrapping would keep all


@pytest.mark.parametrize("dim", [2, 3])
def test_shift_is_eulerian_and_exact(make_grid, make_state, dim):
    grid, offset = make_grid((51, 56, 45)[:dim], (18, 18, 17)[:dim]), (0.7, -0.45, 0.3)[:dim]
    psi = make_state(grid)
    psi.angle = 1.0
    psi.values[...] = plain.cloud(*psi.coordinates())
    psi.shift(offset)
    assert (
        np.abs(psi.values - plain.cloud(*[x - d for x, d in zip(psi.coordinates(), offset, strict=True)])).max() < 1e-9
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_resampling_onto_a_larger_finer_box_is_exact(make_grid, dim):
    grid = make_grid((31, 70, 23)[:dim], (40, 12, 9)[:dim])
    axes = [np.linspace(-9, 9, n, endpoint=False) for n in (50, 53, 47)[:dim]]
    source = plain.cloud(*np.meshgrid(*axes, indexing="ij"))
    result = np.empty(grid.local_shape, complex)
    resample(grid, source[grid.pencils.block(source.shape, grid.last_axis)].copy(), axes, result)
    assert np.abs(result - plain.cloud(*grid.local_axes())).max() < 1e-10


def test_an_error_on_one_rank_reaches_all():
    comm = MPI.COMM_WORLD

    def work():
        if comm.rank == comm.size - 1:
            raise InputError("is wrong", "key")

    with pytest.raises(InputError, match="key: is wrong"):
        collective.together(comm, work)


def test_a_rank_grid_that_does_not_match_is_refused():
    with pytest.raises(InputError, match="must multiply to the number of ranks"):
        Grid(points=(8, 8, 8), size=(1, 1, 1), ranks=(5, 1))


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
def test_a_state_moves_to_another_mesh_in_its_own_basis(make_grid, make_state, boundary):
    def waves(x, y, z):
        half_waves = 1 if boundary == "dirichlet" else 2
        return np.cos(half_waves * np.pi * x / 3) * np.sin(2 * np.pi * y / 4) * (1j * np.sin(2 * np.pi * z / 5))

    grid = make_grid((7, 6, 5), (3, 4, 5), boundary)
    psi = make_state(grid, waves)
    for points in ((10, 9, 8), (6, 7, 6)):
        psi.regrid(grid.resized(points))
        assert np.allclose(psi.values, make_state(psi.grid, waves).values, rtol=0, atol=1e-13)
