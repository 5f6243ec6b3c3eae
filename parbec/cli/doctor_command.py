"""`parbec doctor`: check the installation. Under a launcher it checks those ranks; alone, it also tries mpirun."""

import argparse
from collections.abc import Callable
from pathlib import Path

from parbec.cluster import diagnosis
from parbec.core.errors import InputError, ParbecError
from parbec.parallel.launch import launched_as, mpi_library, start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `parbec doctor`."""
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="where to try writing; default: here")


def main(arguments: argparse.Namespace) -> int:
    """Run the checks and print a line for each. Raises a ParbecError if any failed."""
    folder = arguments.folder
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name one on the file system that your runs will write to")
    failed: list[str] = []

    def check(name: str, examine: Callable[[], str]) -> bool:
        try:
            finding = examine()
        except ParbecError as error:
            failed.append(name)
            finding = str(error)
        if launched_as()[0] == 0:
            print(f"{'FAILED' if name in failed else 'ok':<7}{name:<9}{finding}", flush=True)
        return name not in failed

    if not diagnosis.under_launcher():
        check("mpirun", lambda: diagnosis.try_mpirun(folder))
    if check("versions", diagnosis.versions):
        check("MPI", mpi_library)
        check("HDF5", diagnosis.hdf5_library)
        if check("ranks", diagnosis.world):
            check("writing", lambda: diagnosis.round_trip(start_mpi(), folder))
    if failed:
        raise ParbecError(f"these checks failed: {', '.join(failed)}")
    return 0
