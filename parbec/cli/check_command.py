"""Validate a case without running it, and print what it will take. It does not start MPI."""

import argparse
import math

from parbec.case.case import Case
from parbec.case.initial_formulas import check_formulas, require_nonzero
from parbec.case.input_warnings import review
from parbec.case.reading import CaseFile
from parbec.case.summary import labelled, step_warning, summary
from parbec.cli.options import add_case
from parbec.core import values
from parbec.core.arrays import Shape
from parbec.core.errors import InputError
from parbec.parallel import layout
from parbec.parallel.memory import available_memory, readable
from parbec.runner.resources import INTERPRETER_BYTES, disk_needed, field_bytes
from parbec.spectral.box import Box

MAX_RANKS = 2**20
SAMPLED_POINTS = 2**24  # formulas are tried on about this many, so that a huge case is still checked in seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--ranks", type=int, metavar="N", help="the ranks to plan for (default: 1, or grid.ranks)")


def main(arguments: argparse.Namespace) -> int:
    case = CaseFile(arguments.case, arguments.set, arguments.plugin).read()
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
    fields, available, size = field_bytes(case, ranks), available_memory(), math.prod(ranks)
    memory = fields + INTERPRETER_BYTES
    if (first := field_bytes(case, ranks, box) + INTERPRETER_BYTES) > available:
        problem = f"with {layout.describe(ranks)}, one rank needs {readable(first)} of memory"
        cure = "use fewer points, or plan for a cluster with a larger --ranks"
        raise InputError(f"{problem}, and this machine has {readable(available)} free; {cure}", "grid.points")
    block = " x ".join(map(str, layout.extent(layout.block(case.largest_box.points, box.dim - 1, ranks))))
    lines = {
        "Ranks": f"{layout.describe(ranks)}; the largest block is {block}",
        "Memory": f"{readable(memory)} a rank ({readable(fields)} of fields and "
        f"{readable(INTERPRETER_BYTES)} for Python), {readable(size * memory)} in all",
        "Disk": f"up to {readable(disk_needed(case))}, with checkpoints",
    }
    if case.policy.is_automatic:
        lines |= {label: f"an estimate: {lines[label]}" for label in ("Memory", "Disk")}
    if size * memory > available:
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
