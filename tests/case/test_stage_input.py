"""Stages, and numerics that are left to parbec, as a case file gives them."""

import pytest

from parbec import InputError
from parbec.case.case import Case
from parbec.case.comparing import changed_physics
from parbec.case.input_warnings import input_warnings
from parbec.case.reading import read_settings
from parbec.case.summary import summary
from parbec.terms.contact import Contact

THREE = """\
[atoms]
species = "87Rb"
number = 1000
[model]
trap_hz = [50, 50, 80]
scattering_length_a0 = 100
[[dynamics]]
duration_ms = 2
dt_ms = 0.1
[dynamics.model]
scattering_length_a0 = "100 + 5*tau"
[[dynamics]]
duration_ms = 3
noise = 0.01
[dynamics.model]
omega_hz = "sqrt(t - 2) + tau"
[dynamics.fluctuations]
cutoff_hz = 300
[[dynamics]]
until_ms = 9
tolerance = 1e-4
model.trap_hz = [0, 0, 0]
"""


@pytest.fixture
def read(tmp_path):
    def build(*overrides, text=THREE):
        (tmp_path / "case.toml").write_text(text)
        return Case(read_settings(tmp_path / "case.toml", overrides))

    return build


def test_a_stage_keeps_what_it_does_not_change_and_holds_tau(read):
    case = read()
    first, second, third = case.stages
    ms, hz = case.units.time_ms, case.units.energy_hz
    assert [stage.until * ms for stage in case.stages] == pytest.approx([2, 5, 9])
    assert [(s.dt and round(s.dt * ms, 9), s.tolerance, s.order) for s in case.stages] == [(0.1, None, 2)] * 2 + [
        (None, 1e-4, None)
    ]
    lengths = [s.equation[Contact].kappa(t / ms)[0, 0] / case.units.factor("a0") for s, t in ((first, 1), (third, 7))]
    assert lengths == pytest.approx([105, 110])
    assert [s.equation.omega(t / ms) * hz for s, t in ((second, 3), (third, 6))] == pytest.approx([2, 5])
    assert (second.noise, third.noise, third.fluctuations, second.fluctuations["stage"]) == (0.01, 0, None, 2)
    assert read(text=case.to_toml()).settings == case.settings and case.to_toml().count("[[dynamics]]") == 3
    timeline = "\n".join(summary(case))
    assert "(2 to 5 ms)" in timeline and "starts with noise, fluctuations" in timeline and "an estimate" in timeline


def test_set_reaches_each_stage(read):
    def stages(*overrides):
        return read(*overrides).settings["dynamics"]

    assert [stage.get("duration_ms") for stage in stages("dynamics.2.duration_ms=1")] == [2, 1, None]
    assert stages("dynamics.duration_ms=1")[2].keys() & {"duration_ms", "until_ms"} == {"duration_ms"}
    assert [(s.get("dt_ms"), s.get("tolerance")) for s in stages("dynamics.dt_ms=0.05")] == [
        (0.05, None),
        (None, None),
        (0.05, None),
    ]
    assert [stage["seed"] for stage in stages("dynamics.seed=7")] == [0, 7, 0]
    assert stages("dynamics.fluctuations.seed=3")[1]["fluctuations"]["seed"] == 3
    assert stages("dynamics.3.model.scattering_length_a0=0")[2]["model"]["scattering_length_a0"] == 0
    assert len(stages("dynamics.4.duration_ms=1")) == 4
    assert changed_physics(read().settings, read("dynamics.until_ms=10", "dynamics.4.duration_ms=1").settings) == []
    assert changed_physics(read("dynamics.4.duration_ms=1").settings, read().settings) != []


@pytest.mark.parametrize(
    ("overrides", "key", "words"),
    [
        (["dynamics.3.until_ms=4"], "dynamics.3.until_ms", "beyond the stage's start at 5"),
        (["dynamics.0.dt_ms=1"], "dynamics.0", "count from 1"),
        (["dynamics.5.duration_ms=1"], "dynamics.5", "from 1 to 3"),
        (["dynamics.4.dt_ms=1"], "dynamics.4.until_ms", "duration_ms"),
        (["dynamics.1={dt_ms=1, tolerance=1e-5}"], "dynamics.1.tolerance", "keep one"),
        (["dynamics.3.tolerance=1e-15"], "dynamics.3.tolerance", "between"),
        (["model.omega_hz=tau"], "model.omega_hz", "stage"),
        (["dynamics.2.model.loss_cm6_per_s=1e-29*(1 - tau)"], "dynamics.2.model.loss_cm6_per_s", "negative at t = 3.0"),
        (["dynamics.2.fluctuations.cutoff_hz=10"], "dynamics.2.fluctuations.cutoff_hz", "add nothing"),
        (["dynamics.2.fluctuations.cutoff_hz=1e9"], "dynamics.2.fluctuations.cutoff_hz", "too many modes"),
        (["dynamics.4={duration_ms=1, fluctuations={cutoff_hz=300}}"], "dynamics.4.fluctuations.cutoff_hz", "no trap"),
        (["model.dipole_solver=periodic"], "grid.size_um", "depends on the box"),
        (["grid.points=[16, 16]"], "model.trap_hz", "2 entries"),
    ],
)
def test_refusals(read, overrides, key, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(*overrides, *["model.transverse_hz=900"] * ("grid.points" in overrides[0]))
    assert refusal.value.key == key


def test_a_mistake_is_found_on_its_own_stages_line(read):
    with pytest.raises(InputError, match=r"dynamics\.2\.duration_ms: must be positive.*line 13"):
        read(text=THREE.replace("duration_ms = 3", "duration_ms = -3"))
    with pytest.raises(InputError, match=r"needs a case in laboratory units"):
        read(text="model.trap = [1, 1]\ndynamics = { until = 1, fluctuations = { cutoff_hz = 5 } }")


@pytest.mark.parametrize(
    ("potential", "doubted"),
    [
        ("50*cos(17.4*x)*(t < 0.01)", True),
        ("50*exp(-r^2 / 0.01)", True),
        ("cos(2*x) + r^4", False),
        ("99*(r > 3)", False),
    ],
)
def test_detail_that_falls_between_given_points_is_doubted(read, potential, doubted):
    text = "grid = { points = [32, 32], size = [12, 12] }\ndynamics = { until = 1, dt = 0.01 }"
    assert (
        any("falls between" in line for line in input_warnings(read(f"model.potential={potential}", text=text)))
        == doubted
    )
