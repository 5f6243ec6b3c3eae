"""What a case's [excitations] asks of the solver, of the memory and of the disk. Usable without MPI."""

import math
from collections.abc import Mapping
from typing import Any

from parbec.bdg import options
from parbec.core import values
from parbec.core.arrays import Shape
from parbec.core.errors import keyed
from parbec.model.equation import Equation
from parbec.physics.units import Scales


def mode_arguments(settings: Mapping[str, Any], equation: Equation, scales: Scales | None) -> dict[str, Any]:
    """The checked keywords of `parbec.excitations`, with their defaults, from the section as a case spells it."""
    box, key = equation.box, "quasi_momenta_per_um" if scales else "quasi_momenta"
    with keyed("excitations."):
        wavevectors = options.checked_wavevectors(settings.get(key), box, key)
        unit = scales.length_um if scales else 1.0
        along = [[q * unit for q, on in zip(vector, box.repeating, strict=True) if on] for vector in wavevectors]
        return {
            "count": options.checked_count(settings.get("count", options.COUNT), box, equation.count),
            "tolerance": options.checked_tolerance(settings.get("tolerance", options.TOLERANCE)),
            "max_iterations": values.count(settings.get("max_iterations", options.MAX_ITERATIONS), "max_iterations"),
            "quasi_momenta": None if settings.get(key) is None else along,
        }


def mode_memory(settings: Mapping[str, Any], equation: Equation, scales: Scales | None, ranks: Shape) -> int:
    """The peak in bytes on the rank that holds most, with psi and the grid's buffers but not the interpreter.

    Without rotation the state is taken to be real. If it is not, the search takes up to twice this, and checks again.
    """
    arguments = mode_arguments(settings, equation, scales)
    wavevectors = options.checked_wavevectors(arguments["quasi_momenta"], equation.box)
    return options.bytes_needed(
        equation, ranks, arguments["count"], wavevectors, options.may_be_real(equation, wavevectors)
    )


def mode_disk(settings: Mapping[str, Any], equation: Equation, scales: Scales | None) -> int:
    """The most at any time: a checkpoint, and another or the results being written."""
    arguments = mode_arguments(settings, equation, scales)
    pairs = arguments["count"] * (len(arguments["quasi_momenta"] or [0]) - 1) + options.block_width(arguments["count"])
    return 2 * 16 * math.prod(equation.box.points) * equation.count * (2 * pairs + 1)
