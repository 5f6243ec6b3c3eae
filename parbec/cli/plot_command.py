"""`parbec plot`: draw a run's observables, its states and an animation."""

import argparse
import importlib.util
from pathlib import Path

from parbec.core import values
from parbec.core.errors import InputError, ParbecError
from parbec.io.reader import Run, Snapshot, open_run
from parbec.plotting.axis_units import AxisUnits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `parbec plot`."""
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder of a run, finished or not")
    parser.add_argument("--output", metavar="DIR", type=Path, help="where the pictures go (default: DIR/plots)")
    parser.add_argument("--snapshot", metavar="N", type=int, help="the snapshot to draw, from 0 (default: the last)")
    flight_help = "also draw it after this free flight (in ms with [atoms])"
    parser.add_argument("--time-of-flight", metavar="T", type=float, help=flight_help)
    animation_help = "skip the animation and the vortex lines, which read many snapshots"
    parser.add_argument("--no-animation", action="store_true", help=animation_help)


def main(arguments: argparse.Namespace) -> int:
    """Write the pictures, and print the name of each."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ParbecError("plotting needs Matplotlib, which is not installed; run `pip install matplotlib`")
    run = open_run(arguments.folder)
    snapshot = _chosen_snapshot(run, arguments.snapshot)
    if (flight := arguments.time_of_flight) is not None:
        flight = values.not_negative(flight, "--time-of-flight") / AxisUnits(run.scales).time_ms
        if not (snapshot or run.ground_state):
            raise InputError("the run has no snapshot or ground state to release; leave this out", "--time-of-flight")
    if snapshot is None and run.ground_state is None and len(run.observables.get("t", ())) < 2:
        raise ParbecError(f"{arguments.folder} has nothing to draw yet; its run.log tells how far the run has come")

    from parbec.plotting.pictures import write_pictures

    folder = arguments.output or arguments.folder / "plots"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for line in write_pictures(run, folder, snapshot, animate=not arguments.no_animation, flight=flight):
            print(f"Wrote {line}", flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ParbecError(f"cannot write in {folder}: {error.strerror}; choose another folder with --output") from error
    if run.verdict == "unresolved":
        print("This run is unresolved, and its pictures say so; its run.log gives the cause and the cure")
    return 0


def _chosen_snapshot(run: Run, number: int | None) -> Snapshot | None:
    count = len(run.snapshots)
    if number is None:
        return run.snapshots[-1] if count else None
    if not -count <= number < count:
        cure = f"choose from 0 to {count - 1}" if count else "the run has none, so leave this out"
        raise InputError(f"there is no snapshot {number}; {cure}", "--snapshot")
    return run.snapshots[number]
