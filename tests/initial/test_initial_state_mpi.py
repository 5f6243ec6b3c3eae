"""Initial states of every kind, against the formulas that define them."""

import math
import warnings

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parbec import Grid, InputError, Model, find_vortices, initial_state, observables
from parbec.io.snapshot import write_snapshot
from tests.support import plain

COMM = MPI.COMM_WORLD
BOXES = {2: ((47, 44), (16, 15)), 3: ((47, 44, 41), (16, 15, 14.5))}

both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def normalised(grid, field):
    return field / math.sqrt(np.sum(np.abs(field) ** 2) * grid.cell_volume)


def miss(psi, expected):
    """The largest difference from a whole field, on any rank."""
    grid = psi.grid
    return COMM.allreduce(np.abs(psi.values - normalised(grid, expected)[grid.block]).max(), MPI.MAX)


def saved(path, contents):
    """An array is saved as .npy, a dictionary as the datasets of an HDF5 file, and bytes as they are."""
    if COMM.rank == 0:
        if isinstance(contents, dict):
            with h5py.File(path, "w") as file:
                file.update(contents)
        elif isinstance(contents, bytes):
            path.write_bytes(contents)
        else:
            with path.open("wb") as file:
                np.save(file, contents)
    COMM.Barrier()
    return path


@both_dimensions
def test_the_default_is_the_ground_state_of_the_trap(make_grid, dim):
    grid, trap = make_grid(*BOXES[dim]), (1.0, 1.5, 1.2)[:dim]
    exact = np.exp(-sum(gamma * x**2 for gamma, x in zip(trap, plain.mesh(grid), strict=True)) / 2)
    assert miss(initial_state(grid, Model(trap=trap, beta=50)), exact) < 1e-14


@pytest.mark.parametrize("trap", [(0, 0), (1e6, 1)])
def test_the_gaussian_fits_the_box_however_weak_or_tight_the_trap(make_grid, whole, trap):
    grid = make_grid(*BOXES[2])
    psi = initial_state(grid, Model(trap=trap))
    assert psi.mass() == pytest.approx(1)
    assert np.abs(whole(grid, psi.values)[[0, -1]]).max() < 1e-7


@pytest.mark.parametrize(
    ("dim", "model", "mu"),
    [
        (2, Model(beta=400), math.sqrt(400 / math.pi)),
        (2, Model(beta=400, trap=(0, 0), potential="(x**2 + y**2) / 2 - 3"), math.sqrt(400 / math.pi)),
        (3, Model(kappa=2000, lambda_=500), (15 * 2000 / (4 * math.pi)) ** 0.4 / 2),
    ],
)
def test_thomas_fermi_state(make_grid, whole, dim, model, mu):
    grid = make_grid(*BOXES[dim])
    density = whole(grid, initial_state(grid, model, state="thomas-fermi").density())
    exact = np.maximum(mu - sum(x**2 for x in plain.mesh(grid)) / 2, 0) / (model.beta or model.kappa)
    assert np.abs(density - exact).max() < 1e-3 * exact.max()


@both_dimensions
def test_a_formula_and_a_function_give_the_normalised_state(make_grid, dim):
    grid = make_grid(*BOXES[dim])
    x, y, *_ = plain.mesh(grid)
    assert miss(initial_state(grid, Model(), psi=plain.cloud), plain.cloud(*plain.mesh(grid))) < 1e-14
    assert miss(initial_state(grid, Model(), psi="5 * (x + 1j) * exp(-y^2)"), (x + 1j) * np.exp(-(y**2))) < 1e-14


@both_dimensions
@pytest.mark.parametrize("charge", [1, -1, 3])
def test_a_central_vortex_in_an_ideal_gas_is_an_exact_eigenstate(make_grid, dim, charge):
    row = observables(initial_state(make_grid(*BOXES[dim]), Model(), vortices=[[0, 0, charge]]), Model())
    assert (row["mass"], row["lz"], row["energy"]) == pytest.approx((1, charge, dim / 2 + abs(charge)), abs=1e-10)


def test_vortices_give_their_phases_and_leave_the_far_density(make_grid, whole):
    grid, model = make_grid((95, 92), (16, 15)), Model(beta=2000)
    x, y = plain.mesh(grid)
    bare = whole(grid, initial_state(grid, model, state="thomas-fermi").values)
    field = whole(grid, initial_state(grid, model, state="thomas-fermi", vortices=[[1, 0.5], [-2, 0, -2]]).values)
    first, second = x - 1 + 1j * (y - 0.5), x + 2 + 1j * y
    inside = bare.real > 0
    assert np.abs(np.angle(field * first.conj() * second**2))[inside].max() < 1e-12
    far = inside & (np.minimum(abs(first), abs(second)) > 2)
    assert np.ptp(np.abs(field[far] / bare[far])) < 0.02


@both_dimensions
def test_noise_depends_on_the_seed_but_not_on_the_ranks(make_grid, whole, dim):
    grid, alone = make_grid(*BOXES[dim]), Grid(points=BOXES[dim][0], size=BOXES[dim][1], comm=MPI.COMM_SELF)
    noisy, other = (initial_state(grid, Model(), psi="1", noise=0.01, seed=seed) for seed in (7, 8))
    assert miss(noisy, initial_state(alone, Model(), psi="1", noise=0.01, seed=7).values) < 1e-15
    errors, other_errors = (f / f.mean() - 1 for f in (whole(grid, psi.values) for psi in (noisy, other)))
    assert errors.std() == pytest.approx(0.01, rel=0.05)
    for unrelated in (other_errors, *(np.roll(errors, 1, axis) for axis in range(dim))):
        assert abs(np.mean(errors * unrelated.conj())) < 0.1 * errors.var()


@both_dimensions
def test_added_noise_is_smooth_within_the_cloud_and_free_of_the_ranks(make_grid, whole, dim):
    points, size = (23, 20, 18)[:dim], (8, 7, 6)[:dim]
    grid, alone = make_grid(points, size, "periodic"), Grid(points=points, size=size, comm=MPI.COMM_SELF)

    def noisy(on, psi, seed):
        state = initial_state(on, Model(), psi=psi)
        state.values *= 0.9
        state.add_noise(0.02, seed)
        assert state.mass() == pytest.approx(0.81, abs=1e-12)
        return whole(on, state.values)

    field, other = noisy(grid, "1", 3), noisy(grid, "1", 4)
    assert np.abs(field - noisy(alone, "1", 3)).max() < 1e-15
    assert np.std(field) / abs(field.mean()) == pytest.approx(0.02, rel=0.03)
    assert np.std(field - other) > np.std(field)
    for axis, count in enumerate(points):
        assert np.abs(np.fft.fft(field, axis=axis).compress(abs(np.fft.fftfreq(count)) >= 0.3, axis)).max() < 1e-14
    assert not noisy(grid, "abs(x) < 2", 3)[abs(grid.axes[0]) >= 2].any()
    alone.close()


@pytest.mark.parametrize(
    ("points", "size", "vortices"),
    [
        ((64, 64), (32, 32), [[-8, 0, 1], [8, 0, -1]]),
        ((96, 32), (48, 16), [[-22, 7, 1], [21, -6, -1], [3, 1, -1], [-6, -3, 1]]),
        ((32, 80, 4), (16, 40, 2), [[-3, 15, 1], [4, -12, -1]]),
    ],
)
def test_neutral_vortices_get_a_periodic_phase(make_grid, whole, points, size, vortices):
    grid, model = make_grid(points, size, "periodic"), Model(trap=[0] * len(size), beta=math.prod(size))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        psi = initial_state(grid, model, psi="1", vortices=vortices)
    field = whole(grid, psi.values)
    for axis in (0, 1):  # a jump would leave a tail that falls as 1 / k
        power = np.abs(np.fft.fft(field, axis=axis)) ** 2
        assert power.compress(abs(np.fft.fftfreq(points[axis])) > 0.45, axis).sum() < 1e-6 * power.sum()
        flow = np.angle(np.roll(field, -1, axis) / field).sum(axis).mean()
        assert abs(flow) <= math.pi + 1e-9
    found = find_vortices(psi)
    assert {(round(x), round(y), q) for (x, y, *_), q in zip(found.positions, found.charges, strict=True)} == {
        tuple(vortex) for vortex in vortices
    }


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"psi": "1", "vortices": [[0, 0]]}, "along x and y.*add up to 0"), ({"psi": "exp(0.3j*y)"}, "along y,")],
)
def test_a_jump_across_a_periodic_boundary_is_named(make_grid, settings, message):
    pattern = f"periodic boundary.*{message}"
    with pytest.warns(UserWarning, match=pattern) if COMM.rank == 0 else warnings.catch_warnings():
        initial_state(make_grid((32, 32), (16, 16), "periodic"), Model(beta=256), **settings)


def in_two_parts(field):
    return np.rec.fromarrays([field.real, field.imag], names=["real", "imag"])


@both_dimensions
@pytest.mark.parametrize(
    ("form", "accuracy"),
    [
        (lambda field: 3 * field, 1e-14),
        (np.asfortranarray, 1e-14),
        (lambda field: field.astype(">c8"), 1e-7),
        (lambda field: {"psi": field, "density": np.abs(field)}, 1e-14),
        (lambda field: {"results/wave": in_two_parts(field), "time": 0.5}, 1e-14),
    ],
    ids=["npy", "fortran", "single", "hdf5", "matlab"],
)
def test_an_array_made_elsewhere(make_grid, shared_tmp, dim, form, accuracy):
    grid = make_grid((13, 10, 9)[:dim], (8, 7, 6)[:dim])
    field = plain.cloud(*plain.mesh(grid))
    assert miss(initial_state(grid, Model(), file=saved(shared_tmp / "state", form(field))), field) < accuracy


@both_dimensions
def test_an_array_on_the_nodes_of_another_mesh_is_resampled(make_grid, shared_tmp, dim):
    grid, axes = make_grid(*BOXES[dim]), [np.linspace(-8, 8.5, n) for n in (48, 45, 43)[:dim]]
    datasets = dict(zip("xyz", axes, strict=False), psi=plain.cloud(*np.meshgrid(*axes, indexing="ij")))
    psi = initial_state(grid, Model(), file=saved(shared_tmp / "state.h5", datasets))
    assert miss(psi, plain.cloud(*plain.mesh(grid))) < 1e-9


@both_dimensions
@pytest.mark.parametrize("frame", ["eulerian", "lagrangian"])
@pytest.mark.parametrize("resampled", [False, True])
def test_a_snapshot_gives_its_eulerian_state(make_grid, make_state, shared_tmp, dim, frame, resampled):
    grid = make_grid(*BOXES[dim])
    turned = make_state(grid, lambda *position: plain.cloud(*plain.eulerian(position, 2.0)))
    turned.t, turned.angle = 4.0, 2.0
    write_snapshot(shared_tmp / "psi.h5", turned, frame, {})
    target = make_grid((50, 53, 38)[:dim], (17, 16, 13)[:dim], "periodic") if resampled else grid
    psi = initial_state(target, Model(), file=shared_tmp / "psi.h5")
    assert (psi.t, psi.angle) == (0, 0)
    assert miss(psi, plain.cloud(*plain.mesh(target))) < 1e-9


ONES = np.ones((6, 5))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (ONES.T, "transpose it"),
        (np.ones((7, 7)), "set grid.points to match"),
        (np.ones((6, 5, 4)), "give a field with 2 axes"),
        (ONES.astype(str), "save real or complex numbers"),
        (ONES.astype(object), "cannot be read"),
        (0 * ONES, "zero or not finite"),
        (np.where(np.arange(6)[:, None] == 5, np.nan, ONES), "zero or not finite"),
        ({"a": ONES, "b": ONES}, "has several"),
        ({"psi": ONES, "x": np.arange(6) ** 2, "y": np.arange(5)}, "evenly spaced"),
        ({"psi": ONES, "x": 100 + np.arange(6), "y": np.arange(5)}, "x = 100 to 105.*do not fit"),
        (b"1, 2, 3", "cannot be read"),
        (b"\x93NUMPY\x01", "cannot be read"),
        (None, "is not a file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_on_every_rank(make_grid, shared_tmp, contents, message):
    path = shared_tmp / "absent" if contents is None else saved(shared_tmp / "state", contents)
    with pytest.raises(InputError, match=f"^file: .*{message}"):
        initial_state(make_grid((6, 5), (6, 5)), Model(), file=path)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"psi": "1", "state": "gaussian"}, "state"),
        ({"psi": "0 * x"}, "psi"),
        ({"psi": ONES}, "psi"),
        ({"state": "thomas-fermi"}, "state"),
        ({"state": "lorentzian"}, "state"),
        ({"vortices": [[0, 0, 0.5]]}, "vortices"),
        ({"vortices": [0, 0]}, "vortices"),
        ({"noise": -1}, "noise"),
        ({"vortices": [[0, 0, 0]]}, "vortices"),
        ({"psi": lambda x, y: np.ones((7, 7))}, "psi"),
        ({"file_axes": "yx"}, "file_axes"),
        ({"keep_mass": True}, "keep_mass"),
    ],
)
def test_bad_settings_are_named(make_grid, settings, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        initial_state(make_grid((6, 5), (6, 5)), Model(), **settings)
