"""Validate a case without running it, and print what it will take. It does not start MPI."""

import argparse
import math
from pathlib import Path

from parbec.case.case import Case
from parbec.case.input_warnings import review
from parbec.case.reading import read_settings
from parbec.case.sampling import check_formulas, require_nonzero
from parbec.case.summary import labelled, step_warning, summary
from parbec.core import values
from parbec.core.arrays import Shape
from parbec.core.errors import InputError
from parbec.parallel import layout
from parbec.runner.resources import available_memory, disk_needed, memory_needed, readable
from parbec.spectral.box import Box

MAX_RANKS = 2**20
SAMPLED_POINTS = 2**24  # formulas are tried on about this many, so that a huge case is still checked in seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="the case file")
    parser.add_argument(
        "--ranks", type=int, metavar="N", help="the number of ranks to plan for (default: 1, or as grid.ranks says)"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="change a key of the case, as in dynamics.dt=0.002; repeatable",
    )


def main(arguments: argparse.Namespace) -> int:
    case = Case(read_settings(arguments.case, arguments.overrides))
    size = math.prod(case.ranks or ()) if arguments.ranks is None else arguments.ranks
    values.whole(size, "--ranks", 1, MAX_RANKS)
    needs = _needs(case, *case.shared(size, case.ranks))
    notes = _try_formulas(case)
    notes += review(case)
    if warning := step_warning(case):
        notes.append(labelled("Warning", warning))
    print(*summary(case), *needs, *notes, f"{arguments.case} is valid.", sep="\n")
    return 0


def _needs(case: Case, box: Box, ranks: Shape) -> list[str]:
    memory, available, size = memory_needed(case, ranks), available_memory(), math.prod(ranks)
    if (first := memory_needed(case, ranks, box).per_rank) > available:
        raise InputError(
            f"with {layout.describe(ranks)}, one rank needs {readable(first)} of memory, and this machine "
            f"has {readable(available)} free; use fewer points, or plan for a cluster with a larger --ranks",
            "grid.points",
        )
    block = " x ".join(map(str, layout.extent(layout.block(case.largest_box.points, box.dim - 1, ranks))))
    lines = {
        "Ranks": f"{layout.describe(ranks)}; the largest block is {block}",
        "Memory": f"{readable(memory.per_rank)} a rank ({readable(memory.fields_per_rank)} of fields and "
        f"{readable(memory.interpreter_per_rank)} for Python), {readable(size * memory.per_rank)} in all",
        "Disk": f"up to {readable(disk_needed(case))}, with checkpoints",
    }
    if case.choice:
        lines |= {label: f"an estimate: {lines[label]}" for label in ("Memory", "Disk")}
    if size * memory.per_rank > available:
        lines["Note"] = f"this machine has {readable(available)} free, so these ranks need a larger one, or several"
    return [labelled(label, text) for label, text in lines.items()]


def _try_formulas(case: Case) -> list[str]:
    planes = case.box.points[0]
    stride = min(planes, math.ceil(math.prod(case.box.points) / SAMPLED_POINTS))
    found = check_formulas(case, (planes // 2) % stride, stride)
    if stride == 1:
        require_nonzero(case, found)
        return []
    zero = "" if all(found) else ", and the initial state is zero on all of those"
    return [labelled("Note", f"formulas were tried on one x plane in {stride}{zero}; a run tries every point first")]
