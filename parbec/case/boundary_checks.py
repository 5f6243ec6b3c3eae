"""What a case does at periodic boundaries, as far as its formulas show it before any field exists."""

from collections.abc import Iterator

from parbec.case.case import Case
from parbec.core import messages
from parbec.model import periodic_boundaries
from parbec.model.periodic_boundaries import at_boundary

_NEGLIGIBLE = 1e-5  # of the peak density


def potential_warnings(case: Case) -> list[str]:
    """A warning for each potential that is not periodic where the gas is."""
    spans = [(case.equation, 0.0, 0.0)] * case.relaxes + [(s.equation, s.start, s.until) for s in case.stages]
    with messages.redirected(units=case.units):
        found = dict(pair for span in reversed(spans) for pair in periodic_boundaries.nonperiodic_potentials(*span))
    return [f"{key if '.' in key else case.section('model').key(key)} {text}" for key, text in found.items()]


def initial_warnings(case: Case) -> Iterator[str]:
    """A warning for each formula for psi that is not periodic. A run finds that out from psi itself."""
    given = [axis for axis, side in enumerate(case.policy.size) if side and case.box.periodic[axis]]
    for psi in {start.psi.key: start.psi for start in case.starts if start.psi and not start.vortices}.values():
        if axes := [axis for axis in given if at_boundary(psi, case.box, axis)[1] > _NEGLIGIBLE]:
            yield periodic_boundaries.jump_warning(axes, f"make {psi.key} periodic")


def refuse_rotating_uniform_gas(case: Case) -> None:
    """Refuse a stage that rotates a gas which has filled the periodic box from the start."""

    def fills_box() -> bool:
        formulas = [start.psi for start in case.starts if start.psi]
        free = {0, 1} <= set(case.equation.untrapped_axes) and not case.equation.external
        return free and any(all(at_boundary(psi, case.box, axis)[0] > 0.1 for axis in (0, 1)) for psi in formulas)

    for stage in case.stages:
        with case.naming(stage.model_section):
            periodic_boundaries.refuse_rotating_uniform_gas(stage.equation, fills_box)
