"""`parbec doctor`, on a sound installation and on broken ones."""

import os

import numpy as np


def findings(done):
    return {line[7:16].strip(): (line[:7].strip(), line[16:]) for line in done.stdout.splitlines()}


def test_alone_it_also_tries_two_ranks_and_leaves_nothing(parbec_cli, tmp_path):
    done = parbec_cli("doctor")
    found = findings(done)
    assert done.returncode == 0 and {verdict for verdict, _ in found.values()} == {"ok"}, done.stdout + done.stderr
    assert f"numpy {np.__version__}" in found["versions"][1] and "h5py is parallel" in found["HDF5"][1]
    assert "2 ranks, in parallel, wrote" in found["mpirun"][1] and not list(tmp_path.iterdir())


def test_under_a_launcher_it_speaks_once(parbec_cli):
    done = parbec_cli("doctor", ranks=3)
    assert done.returncode == 0 and len(done.stdout.splitlines()) == 5, done.stdout + done.stderr
    assert findings(done)["ranks"] == ("ok", "3 ranks on 1 node")


def test_an_mpirun_of_another_mpi_is_found_out(parbec_cli, tmp_path):
    """The stand-in announces two processes as MPICH's launcher does, which Open MPI does not understand."""
    (tmp_path / "mpirun").write_text('#!/bin/sh\nshift 2\nPMI_SIZE=2 PMI_RANK=0 exec "$@"\n')
    (tmp_path / "mpirun").chmod(0o755)
    done = parbec_cli("doctor", env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    verdict, finding = findings(done)["mpirun"]
    assert (done.returncode, verdict) == (1, "FAILED") and "each thinks it is rank 0" in finding


def test_a_package_that_cannot_be_imported_is_named(parbec_cli, tmp_path):
    (tmp_path / "h5py.py").write_text("raise ImportError('libhdf5.so.310: cannot open shared object file')")
    done = parbec_cli("doctor", ranks=1)
    assert done.returncode == 1 and "h5py cannot be imported (libhdf5.so.310" in done.stdout
    assert "Traceback" not in done.stderr
