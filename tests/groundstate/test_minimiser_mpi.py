"""How a search moves between meshes, is taken up again, and finds droplets."""

import itertools
import json

import numpy as np
import pytest
from mpi4py import MPI
from scipy.ndimage import label, maximum_filter

from parbec import Grid, Model, ParbecError, Term, Wavefunction, ground_state, initial_state, open_run, run
from parbec.groundstate import coarse_grids
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.groundstate.minimiser import EnergyMinimiser
from parbec.io.reader import Snapshot
from parbec.model.hamiltonian import Hamiltonian
from tests.support.interrupting import status_has, stopped_when

pytestmark = pytest.mark.coarse
LATTICE = Model(beta=60.0, omega=0.7, trap=(1.0, 1.1))
THREE_PEAKS = "exp(-x^2 / 6^2 - y^2 / 1.2^2 - z^2 / 4^2) * (1.5 + cos(2 * pi * x / 4))"


@pytest.fixture(autouse=True)
def small_grids_are_coarsened_too(monkeypatch):
    monkeypatch.setattr(coarse_grids, "_SMALL", 0)


def minimised(grid, model, start=None, **settings):
    """psi, the result, and the meshes in the order of their use."""
    psi, visited = initial_state(grid, model, psi=start), []
    minimiser = EnergyMinimiser(psi, Hamiltonian(grid, model), GroundStateTask(model, 0.0, **settings))
    minimiser.run(lambda: visited.append(psi.grid.points))
    return psi, minimiser.result, [points for points, _ in itertools.groupby(visited)]


def test_coarse_meshes_change_neither_the_answer_nor_where_it_is(make_grid, monkeypatch):
    grid = make_grid((69, 68), (14, 14))
    psi = initial_state(grid, LATTICE)
    values, found = psi.values, ground_state(psi, LATTICE, starts=4, tolerance=1e-7)
    assert psi.grid is grid and np.shares_memory(values, psi.values)
    monkeypatch.setattr(coarse_grids, "_SMALL", 10**9)
    _, expected, visited = minimised(grid, LATTICE, starts=4, tolerance=1e-7)
    assert visited == [grid.points]
    assert found.energy == pytest.approx(expected.energy, abs=1e-10)


def test_the_meshes_do_not_depend_on_the_ranks(make_grid):
    points, size, model = (33, 32, 30), (9, 9, 8), Model(beta=20.0)
    grids = make_grid(points, size), Grid(points=points, size=size, comm=MPI.COMM_SELF)
    (_, found, visited), (_, alone, expected) = (minimised(grid, model, starts=2, tolerance=1e-6) for grid in grids)
    assert visited == expected and len(visited) == 4
    assert found.energy == pytest.approx(alone.energy, abs=1e-11)


def test_a_search_that_fails_on_a_coarse_mesh_leaves_psi_where_it_was(make_grid):
    grid = make_grid((69, 68), (14, 14))
    psi = initial_state(grid, LATTICE)
    values = psi.values

    def poll():
        if psi.grid is not grid:
            raise ParbecError("stopped")

    with pytest.raises(ParbecError, match="stopped"):
        EnergyMinimiser(psi, Hamiltonian(grid, LATTICE), GroundStateTask(LATTICE, 0.0)).run(poll)
    assert psi.grid is grid and np.shares_memory(values, psi.values)
    assert psi.mass() == pytest.approx(1)


@pytest.mark.parametrize("kind", ["array", "term", "bare file", "file with a size"])
def test_what_fits_one_mesh_alone_stays_there(make_grid, shared_tmp, kind):
    grid = make_grid((61, 60), (12, 12))
    slope = np.broadcast_to(0.3 * grid.axes[0][:, None], grid.points)

    class Slope(Term):
        name = "slope"

        def potential(self, psi):
            return slope[grid.block]

    if grid.comm.rank == 0:
        np.save(shared_tmp / "slope.npy", slope)
    grid.comm.Barrier()
    in_file = {"potential_file": shared_tmp / "slope.npy"}
    arguments = {"array": {"potential": slope}, "term": {"terms": [Slope()]}, "bare file": in_file}
    model = Model(**arguments.get(kind, in_file | {"potential_file_size": grid.size}))
    _, found, visited = minimised(grid, model, starts=2, tolerance=1e-6)
    assert found.energy == pytest.approx(1 - 0.3**2 / 2, abs=1e-9)
    assert (visited == [grid.points]) == (kind in arguments)


def test_a_mesh_that_proves_too_coarse_is_refined(make_grid, monkeypatch):
    monkeypatch.setattr(coarse_grids, "for_screening", lambda now: (8, 8))
    grid = make_grid((48, 49), (12, 12))
    _, found, visited = minimised(grid, Model(trap=(1, 2)), "exp(-(x^2 + y^2) / 6)", starts=2)
    assert visited[1:3] == [(8, 8), (10, 10)] and visited[-2][1] > visited[-2][0]
    assert found.energy == pytest.approx(1.5, abs=1e-9)


def test_a_spinor_keeps_its_sums_from_mesh_to_mesh(make_grid):
    shares = {"plus": {"share": 0.5}, "minus": {"share": 0.1}}
    model = Model(spin=1, beta=30, beta_spin=-5, components=shares)
    psi, _, visited = minimised(make_grid((45, 44), (11, 11)), model, starts=2, tolerance=1e-7)
    plus, zero, minus = psi.masses()
    assert len(visited) > 2 and zero == pytest.approx(0.42, abs=1e-6)
    assert (plus + zero + minus, plus - minus) == pytest.approx((1, 0.4), abs=1e-13)


def resumed_often(grid, model, **settings):
    """Each search gets only what a checkpoint would give it. Returns the result, and the phases that were met."""
    psi, phases, polls = initial_state(grid, model), set(), itertools.count()
    minimiser = EnergyMinimiser(psi, Hamiltonian(grid, model), GroundStateTask(model, 0.0, **settings))

    def poll():
        return next(polls) % 23 == 0 or minimiser.state()["progress"]["phase"] not in phases

    while not minimiser.run(poll):
        numbers, blocks = minimiser.state(), minimiser.fields()
        phases.add(numbers["progress"]["phase"])
        read = {name: block.copy() for name, block in blocks.items()}
        values, psi = psi.values, Wavefunction(grid.resized(psi.grid.points))
        psi.values = values
        minimiser = EnergyMinimiser(psi, Hamiltonian(psi.grid, model), GroundStateTask(model, 0.0, **settings))
        minimiser.restore(json.loads(json.dumps(numbers)), read)
    assert psi.grid.points == grid.points
    return minimiser.result, phases


def test_a_search_is_taken_up_again_on_every_mesh(make_grid):
    grid, settings = make_grid((69, 68), (14, 14)), {"starts": 4, "tolerance": 1e-7}
    found, phases = resumed_often(grid, LATTICE, **settings)
    assert phases == {"probe", "envelope", "screen", "refine", "soft_modes", "converge"}
    assert found.energy == pytest.approx(minimised(grid, LATTICE, **settings)[1].energy, abs=1e-11)


@pytest.mark.slow
def test_a_minimisation_is_taken_up_while_it_orients_a_lattice(make_grid, monkeypatch):
    monkeypatch.setattr(coarse_grids, "_SMALL", 10**9)
    grid, model = make_grid((49, 49), (16, 16)), Model(beta=100.0, omega=0.8)
    found, phases = resumed_often(grid, model, starts=2)
    assert phases == {"envelope", "screen", "converge", "orient"}
    assert found.energy == pytest.approx(minimised(grid, model, starts=2)[1].energy, abs=1e-11)


def peaks(column):
    """How many maxima of at least a fifth of the highest a periodic array has."""
    tops = (maximum_filter(column, 3, mode="wrap") == column) & (column > column.max() / 5)
    return label(tops)[1]  # a symmetric peak may have two equal points


@pytest.mark.slow
def test_a_row_of_four_droplets_is_found_from_a_start_that_ends_with_three(make_grid, whole):
    """The example `supersolid`, in a smaller box."""
    grid = make_grid((80, 28, 28), (30, 10.5, 17))
    model = Model(trap=(0.2964, 0.8491, 1.2977), kappa=2473.7, lambda_=3435.6, lhy_atoms=40000)
    counts = []
    for starts in (1, 2):
        psi, *_ = minimised(grid, model, THREE_PEAKS, starts=starts, tolerance=2e-3)
        counts.append(peaks(whole(grid, psi.density()).sum((1, 2))))
    assert counts == [3, 4]


@pytest.mark.parametrize(
    ("points", "size", "trap", "atoms", "eps_dd", "droplets"),
    [
        ((20, 20, 16), (9.0, 10, 19), (0, 1, 1), 14500, 1.45, 2),
        ((12, 20, 16), (4.7, 8.1, 20), (0, 0, 1), 27000, 1.34, 2),
    ],
    ids=["tube", "sheet"],
)
@pytest.mark.slow
def test_a_uniform_start_gives_way_to_a_crystal(whole, points, size, trap, atoms, eps_dd, droplets):
    """A sheet's cell holds two droplets of a triangular lattice."""
    is_sheet = not trap[1]
    grid = Grid(points=points, size=size, repeats=["x", "y"][: 1 + is_sheet])
    dipolar = 4 * np.pi * atoms * (0.0075 if is_sheet else 0.0108)
    model = Model(trap=trap, kappa=dipolar / eps_dd, lambda_=dipolar, lhy_atoms=atoms)
    assert GroundStateTask(model, 0.0).guesses(Hamiltonian(grid, model).equation) == 11
    (_, uniform, _), (psi, found, _) = (minimised(grid, model, starts=starts, tolerance=2e-3) for starts in (1, 3))
    assert found.energy < uniform.energy - 0.01
    assert peaks(whole(grid, psi.density()).sum(2)) == droplets
    grid.close()


def test_a_run_that_is_stopped_on_a_coarse_mesh_ends_on_its_own(shared_tmp):
    case, comm = shared_tmp / "case.toml", MPI.COMM_WORLD
    if comm.rank == 0:
        case.write_text(
            "grid = { points = [48, 47], size = [12, 12] }\nground_state = { starts = 2 }\n[model]\nbeta = 9"
        )
    comm.Barrier()
    run(case, output=shared_tmp / "unbroken", quiet=True)
    with stopped_when(status_has("initial guess 2")):
        run(case, output=shared_tmp / "broken", quiet=True)
    stopped_on = Snapshot(shared_tmp / "broken" / "checkpoint.h5").psi().shape
    comm.Barrier()
    run(case, output=shared_tmp / "broken", quiet=True)
    ours, expected = (open_run(shared_tmp / name).ground_state.psi() for name in ("broken", "unbroken"))
    assert stopped_on < (48, 47) == ours.shape
    assert np.abs(ours - expected).max() < 1e-9
