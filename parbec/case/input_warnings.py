"""Input warnings: what a case may say, but very likely does not mean."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from parbec.autogrid.policy import AUTO
from parbec.case.boundary_checks import initial_warnings, potential_warnings
from parbec.case.case import Case
from parbec.case.input_files import inspect_files
from parbec.case.settings import flat_keys
from parbec.case.summary import labelled
from parbec.core import messages
from parbec.formula import Formula
from parbec.formula.tree import Expr
from parbec.model.potential_detail import DETAIL_MARGIN, potential_detail
from parbec.spectral.box import AXES, Extent

# By the end of a key's name: the size below which a value looks like SI, that SI unit, and the factor from it.
_SI = {
    "_a0": (1e-5, "metres", 1 / 5.29177210903e-11),
    "_um": (1e-3, "metres", 1e6),
    "_hz": (1e-15, "joules", 1 / 6.62607015e-34),
    "_nk": (1e-4, "kelvins", 1e9),
    "_cm6_per_s": (1e-35, "m^6/s", 1e12),
    "_bohr_magnetons": (1e-15, "J/T", 1 / 9.2740100783e-24),
}
_TWO_PI = re.compile(r"(?<![\w.(])2(?:\.0*)? ?\* ?(?:np\.)?pi ?\*|\* ?2 ?\* ?(?:np\.)?pi$")


def review(case: Case) -> list[str]:
    """What a run would say about its inputs, as far as that is known without reading a field."""
    lines: list[str] = []
    warnings = [*input_warnings(case), *initial_warnings(case)]
    with messages.redirected(say=lines.append, warn=warnings.append):
        for field in inspect_files(case):
            field.report()
    return lines + [labelled("Warning", warning) for warning in warnings]


def input_warnings(case: Case) -> Iterator[str]:
    """The warnings that follow from the settings alone."""
    for key, value in flat_keys(case.settings).items():
        yield from _in_other_units(case, key, value)
    yield from potential_warnings(case)
    yield from _between_points(case)
    if case.initial["noise"] and case.relaxes and case.stages and not any(stage.noise for stage in case.stages):
        cure = "to seed those, give dynamics.noise and dynamics.seed"
        yield f"initial.noise is relaxed away by the energy minimisation, and will not reach the dynamics; {cure}"
    for stage in case.stages:
        if stage.seed and not stage.noise:
            yield f"{stage.section.name}.seed has no effect without {stage.section.name}.noise"
        for name, own in stage.model.components.items():
            quench = case.section(f"{stage.section.name}.components.{name}")
            changes = case.section(f"{stage.section.name}.model")
            if changes.get("trap") and getattr(own, "trap", None) and not quench.get("trap"):
                yield f"{changes.key('trap')} does not reach {name}, which has its own; set {quench.key('trap')} too"
    for name in ("tolerance", "max_points"):
        if case.section("grid").get(name) and not case.policy.is_automatic:
            yield f"grid.{name} has no effect, since the points and the size are both given"
    if case.model.epsilon and case.model.reduction != "sam" and case.model.beta is not None:
        yield 'model.epsilon does not change the equation with beta and eta, unless reduction = "sam"'
    if case.initial["seed"] and not case.initial["noise"]:
        yield "initial.seed has no effect without initial.noise"
    if not case.stages and case.model.absorption:
        yield f"{case.section('model').key('absorption')} acts only in [dynamics], and not on a ground state"


def _between_points(case: Case) -> Iterator[str]:
    """A grid that misses a potential's detail altogether leaves a smooth state, which looks sound."""
    held, spans = Extent.of(case.box), [(stage.equation, stage.start, stage.until) for stage in case.stages]
    spans += [(case.equation, 0.0, 0.0)] * case.relaxes
    with messages.redirected(units=case.units):  # for the user's terms
        details = [potential_detail(each, held.reach, start, end, math.inf) for each, start, end in spans]
    for axis, factor in enumerate(np.max(details, axis=0) / held.wavenumber):
        if factor > 1.2 and case.policy.points[axis] is not None:
            cure = f"use at least {DETAIL_MARGIN * factor:.1f} times as many"
            yield f"the potential has detail along {AXES[axis]} that falls between the points; {cure}"


def _in_other_units(case: Case, key: str, value: Any) -> Iterator[str]:
    if key.endswith("vortices_um"):
        value = [position for vortex in value for position in vortex[:2]]
    entries = value if isinstance(value, list) else [value]
    entries = [entry for row in entries for entry in (row if isinstance(row, list) else [row]) if entry != AUTO]
    for ending, (least, unit, factor) in _SI.items():
        if key.endswith(ending) and 0 < (size := _telling(key, [_size(case, entry) for entry in entries])) < least:
            cure = f"its unit is in its name, so {size:g} {unit} is written {size * factor:.4g}"
            yield f"{key} is only {size:g}, which looks like SI {unit}; {cure}"
    if key.endswith(("trap_hz", "omega_hz")) and any(_TWO_PI.search(re.sub(r"\w\(.*\)", "", str(e))) for e in entries):
        yield f"{key} has a factor of 2*pi, but is in cycles a second, not rad/s: 2 pi x 50 Hz is written 50"


def _telling(key: str, sizes: list[float]) -> float:
    """The entries of a vector share a unit, so one may be tiny. Those of a matrix of lengths are typed one by one."""
    return (min if key.endswith("_a0") else max)(filter(None, sizes), default=0.0)


def _size(case: Case, entry: float | str) -> float:
    """The largest that a number or formula gets, at a few times and places in the case's own units."""
    if not isinstance(entry, str):
        return abs(entry)
    box, unit, until = case.box, case.units.length_um, case.until * case.units.time_ms
    points = [np.linspace(-side, side, 17) * unit / 2 for side in box.size]
    formula = Formula(entry, "xyz"[: box.dim] + "t", names={"tau": Expr("t")})
    size = float(np.max(np.abs(formula(*np.ix_(*points, np.linspace(0, until, 9))))))
    # The samples may have missed a narrow spot or pulse, so one of the numbers must be tiny too.
    numbers = [abs(node.value) for node in formula.tree.walk() if node.value]
    return size if size >= min(numbers, default=1) * 1e-3 else 0.0
