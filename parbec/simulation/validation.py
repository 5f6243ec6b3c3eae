"""The one validation and the one memory estimate, for case files and the Python API alike. Usable without MPI."""

from collections.abc import Sequence

from parbec.autogrid.estimate import require_no_box_effects
from parbec.autogrid.policy import GridPolicy
from parbec.core.arrays import Buffers, Shape
from parbec.groundstate.ground_state_task import GRADIENT_BUFFER
from parbec.io.file_sizes import writing_bytes
from parbec.model.equation import Equation
from parbec.parallel import layout
from parbec.spectral.box import Box
from parbec.spectral.padding import Padding
from parbec.timestepping.task import Task


def validate(task: Task, equation: Equation, policy: GridPolicy | None) -> None:
    """Refuse a task that does not suit its equation, or the policy of an automatic grid."""
    if policy:
        require_no_box_effects(policy, equation)
    task.validate(equation)


def memory_needed(tasks: Sequence[Task], box: Box, ranks: Shape, automatic: bool) -> int:
    """The peak in bytes of all large arrays, on the rank that holds most. The grid's buffers never shrink."""
    buffers, peak = Buffers(), 0
    for task in tasks:
        equation = Equation(task.model, box, None)
        workload = task.workload(equation, ranks)
        buffers |= layout.grid_buffers(box.points, ranks, equation.count) | equation.buffers(workload)
        if not workload.stepping:  # the iterative solvers have a preconditioner
            buffers |= Padding.unpadded(box.points).buffers(ranks) | workload.arrays({GRADIENT_BUFFER: complex})
        own = workload.arrays({"psi": complex}) + task.arrays(equation, workload, automatic)
        peak = max(peak, own.total() + buffers.total() + writing_bytes(workload.points))
    return peak
