"""A run that is extended, or mended as its message says, equals an unbroken one."""

import os

import pytest
from mpi4py import MPI

import parbec
from parbec.parallel.collective import on_root

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.coarse
GRID, STAGE = {"points": (16, 14), "size": (9, 8)}, {"duration": 0.04, "dt": 0.02}
MODES = {
    "grid": GRID,
    "model": {"beta": 3, "trap": (1, 1.3)},
    "ground_state": {"starts": 1, "tolerance": 1e-5},
    "excitations": {"count": 1, "tolerance": 1e-3},
    "dynamics": [STAGE],
}


def run(folder, case, **options):
    try:
        return parbec.open_run(parbec.run(case, output=folder, quiet=True, **options))
    finally:
        COMM.Barrier()


def assert_same_columns(one, other):
    assert list(one.observables) == list(other.observables)
    for name, column in other.observables.items():
        assert one.observables[name] == pytest.approx(column, abs=1e-9)


def test_a_term_that_an_added_stage_turns_on_gets_its_column(shared_tmp):
    case = {"grid": GRID, "components": {"a": {"share": 1}, "b": {}}, "dynamics": [STAGE]}
    longer = case | {"dynamics": [STAGE, STAGE | {"model": {"rabi": 3, "detuning": 2}}]}
    own = {"observables": {"pair": lambda psi: [psi.t, 1]}}
    run(shared_tmp / "extended", case, **own)
    extended = run(shared_tmp / "extended", longer, **own)
    assert extended.observables["energy_rabi"] == pytest.approx([0, 0, 1])  # half the detuning, which is conserved
    assert_same_columns(extended, run(shared_tmp / "unbroken", longer, **own))


@pytest.mark.parametrize("grid", [GRID, {"tolerance": 1e-3}], ids=["fixed", "automatic"])
def test_damaged_modes_are_computed_again_for_an_added_stage(shared_tmp, grid):
    case, folder = MODES | {"grid": grid}, shared_tmp / "mended"
    longer = case | {"dynamics": [STAGE, STAGE | {"mode": 0, "mode_amplitude": 0.1}]}
    run(folder, case)
    on_root(COMM, lambda: os.truncate(folder / "excitations.h5", 5000))
    mended = run(folder, longer)
    assert mended.excitations.frequencies == pytest.approx([1], abs=1e-2)  # the Kohn mode
    assert_same_columns(mended, run(shared_tmp / "unbroken", longer))

    on_root(COMM, lambda: [(folder / name).unlink() for name in ("excitations.h5", "ground_state.h5")])
    with pytest.raises(parbec.InputError, match="restore one of them, or add --overwrite"):
        run(folder, longer | {"dynamics": [*longer["dynamics"], longer["dynamics"][1]]})


def test_a_higher_tolerance_mends_modes_that_have_not_converged(shared_tmp):
    with pytest.raises(parbec.ParbecError, match="or tolerance"):
        run(shared_tmp, MODES | {"excitations": {"count": 1, "max_iterations": 1}})
    assert run(shared_tmp, MODES).observables["t"][-1] == 0.04
