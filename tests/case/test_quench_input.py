"""What a stage may change of a component, and input that laboratory units must accept as dimensionless ones do."""

import math

import numpy as np
import pytest
from scipy import constants

from parbec import InputError
from parbec.case.case import Case
from parbec.case.comparing import changed_physics
from parbec.case.input_warnings import review
from parbec.case.reading import read_settings
from parbec.case.variation import split_values
from parbec.terms.contact import Contact
from parbec.terms.dipoles import Dipoles

STAGE = {"duration_ms": 1, "dt_ms": 0.1}
MIXTURE = {
    "atoms": {},
    "grid": {"points": [8, 8, 8], "size_um": [9, 9, 9]},
    "components": {name: {"species": "164Dy", "number": 50, "moment_bohr_magnetons": 0} for name in "ab"},
    "model": {"trap_hz": [60, 60, 60], "scattering_length_a0": 150},
    "dynamics": [STAGE, STAGE],
}


def case_with(*overrides, source=MIXTURE):
    return Case(read_settings(source, overrides))


def test_a_moment_can_be_switched_on_when_no_atom_has_one_at_first():
    first, second = (s.equation[Dipoles] for s in case_with("dynamics.2.components.b.moment_bohr_magnetons=-7").stages)
    moment, mass = 7 * constants.value("Bohr magneton"), 163.929181 * constants.atomic_mass
    expected = 100 * constants.mu_0 * moment**2 * mass / (3 * constants.hbar**2 * constants.micro)
    assert not first.present
    assert second.lambda_(0) * second.moments**2 == pytest.approx([0, expected])


def test_a_moment_that_could_have_no_effect_is_refused():
    with pytest.raises(InputError, match=r"a\.moment_bohr_magnetons: cannot scale model\.dipolar_length_a0"):
        case_with("dynamics.2.components.a.moment_bohr_magnetons=7", "model.dipolar_length_a0=100")
    spinor = {**MIXTURE, "atoms": {"species": "87Rb", "number": 100}, "components": None}
    with pytest.raises(InputError, match="must be 0 with spin"):
        case_with("model.spin=1", "dynamics.2.components.plus.moment_bohr_magnetons=7", source=spinor)


def test_a_stage_changes_one_component_in_hertz():
    case = case_with('dynamics.2.components.a={trap_hz = [70, 80, "90 + tau"], potential_hz = "10 * x"}')
    equation, hertz = case.stages[1].equation, case.units.energy_hz
    assert hertz * equation.trap_frequencies(case.until) == pytest.approx(np.array([[70, 80, 91], [60, 60, 60]]))
    [(felt_by, potential)] = equation.functions
    assert list(felt_by) == [1, 0] and hertz * potential(2.0, 0.0, 0.0, case.until) == pytest.approx(20)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("dynamics.2.trap_hz=[1, 1, 1]", r"as dynamics\.2\.model\.trap_hz"),
        ("dynamics.2.components.a.omega_hz=1", r"as dynamics\.2\.model\.omega_hz"),
        ("dynamics.2.components.a.number=1", "cannot be set in a stage"),
    ],
)
def test_a_misplaced_key_is_not_sent_out_of_its_stage(override, words):
    with pytest.raises(InputError, match=words):
        case_with(override)


def test_some_sides_may_be_automatic_in_laboratory_units():
    case = case_with('grid={size_um = [4, "auto", "Auto"], repeats = ["x"]}', "model.trap_hz=[0, 60, 60]")
    assert case.policy.size == (4, None, None) and not review(case)


def test_a_formula_that_fills_the_matrix_is_one_ramp_whatever_the_masses():
    masses = np.array([10.0, 20.0, 50.0])
    components = {f"m{m:g}": {"mass_u": m, "moment_bohr_magnetons": 0, "number": 1} for m in masses}
    for lengths in ('"100 + t"', str([["100 + t"] * 3] * 3)):
        case = case_with(f"model.scattering_length_a0={lengths}", source={**MIXTURE, "components": components})
        length = 102 * constants.value("Bohr radius") / constants.micro
        expected = 3 * 2 * math.pi * length * masses[0] * np.add.outer(1 / masses, 1 / masses)
        assert len(case.equation.ramps) == 1
        assert case.equation[Contact].kappa(case.until) == pytest.approx(expected)


def test_an_escaped_quote_does_not_end_a_value():
    values = ['"x"', r'"y\","', r'"z\\"', r"'a\'", "1"]
    assert split_values(",".join(values)) == values


def test_set_cannot_pass_the_limit_on_stages():
    with pytest.raises(InputError, match="has 201 stages; the limit is 200"):
        read_settings({**MIXTURE, "dynamics": [STAGE] * 200}, ["dynamics.201.duration_ms=1"])


def test_a_missing_section_is_named_and_not_its_defaults():
    whole = {**MIXTURE, "ground_state": {}, "dynamics": [STAGE] * 3}

    def changed(**sections):
        return changed_physics(read_settings(whole), read_settings(whole | sections))

    assert changed(dynamics=[STAGE] * 2) == ["stage 3 of [[dynamics]] (which this case lacks)"]
    assert changed(dynamics=STAGE) == ["stages 2 to 3 of [[dynamics]] (which this case lacks)"]
    assert changed(dynamics=None) == ["[dynamics] (which this case lacks)"]
    assert changed(ground_state=None) == ["[ground_state] (which this case lacks)"]
    assert changed(ground_state={"tolerance": 1e-3}) == []
    assert changed(ground_state={"tolerance": 1e-12}) == ["ground_state.tolerance"]
