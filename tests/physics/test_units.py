"""Laboratory units, against published values and against SI arithmetic done afresh."""

import csv
import math

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad

from parbec import open_run
from parbec.case.bundled import example_path
from parbec.case.case import Case
from parbec.case.reading import read_settings
from parbec.terms.contact import Contact
from parbec.terms.dipoles import Dipoles
from parbec.terms.lhy import LeeHuangYang, angular_average
from parbec.terms.trap import Trap

MASS = 163.929181 * constants.atomic_mass
CASE = """\
atoms = { species = "164Dy", number = 5000 }
grid = { points = [8, 8, 8], size_um = [8, 10, 12] }
model = { trap_hz = [50, 60, 100], scattering_length_a0 = 100 }
dynamics = { until_ms = 10, dt_ms = 0.1 }
"""


@pytest.fixture
def case_with(tmp_path):
    def build(*overrides, text=CASE):
        (tmp_path / "case.toml").write_text(text)
        return Case(read_settings(tmp_path / "case.toml", overrides))

    return build


def test_published_couplings(case_with):
    """The sample of DBEC-GP-MPI."""
    model = case_with("model.dipolar_length_a0=132.7").model
    assert (model.kappa, model.lambda_) == pytest.approx((332.4918, 441.2167), abs=1e-4)


def test_published_lhy_coefficient(case_with):
    """The sample of CUDA-BEC, which prints Q5, and twice this coefficient."""
    lengths = ["model.scattering_length_a0=70", "model.dipolar_length_a0=132.607", "atoms.length_unit_um=0.555238"]
    assert angular_average(1, 132.607 / 70) == pytest.approx(6.8105184, rel=1e-5)
    term = case_with("atoms.number=1500", "model.lhy=true", *lengths).equation[LeeHuangYang]
    assert term.coefficient(0) == pytest.approx(108.7754, rel=1e-5)


@pytest.mark.parametrize("a", [0, 1, 2.5])
@pytest.mark.parametrize("a_dd", [-3, -0.5, -0.2, 0, 1e-12, 0.3, 1, 1 + 1e-9, 1.5, 40])
def test_q5_against_quadrature(a, a_dd):
    integral = quad(lambda u: (complex(a - a_dd + 3 * a_dd * u**2) ** 2.5).real, 0, 1, epsabs=0, epsrel=1e-11)[0]
    assert angular_average(a, a_dd) == pytest.approx(integral, rel=1e-10)


@pytest.mark.parametrize(
    ("species", "length"),
    [("52Cr", 15.1), ("162Dy", 129.2), ("164Dy", 130.8), ("166Er", 65.5), ("168Er", 66.3), ("87Rb", 0.70)],
)
def test_dipolar_lengths_are_the_usual_ones(case_with, species, length):
    assert case_with(f"atoms.species={species}").units.dipolar_length_a0 == pytest.approx(length, rel=5e-3)


def test_mass_and_moment_stand_for_a_species(case_with):
    by_hand = CASE.replace('species = "164Dy"', "mass_u = 163.929181, moment_bohr_magnetons = 9.93")
    assert case_with(text=by_hand).units == case_with().units


def test_every_dimension_is_converted(case_with):
    case = case_with(
        "atoms.length_unit_um=2",
        'model={omega_hz="3*t", potential_hz="x*t", loss_cm6_per_s=1e-29, dipole_solver="cutoff", cutoff_radius_um=3}',
        'model.dipole_axis=["t", 0, 1]',
        "initial={psi='y', vortices_um=[[1, 3, -2]]}",
        "dynamics={shift_um=[1, 2, 3], imprint='z'}",
        "output={observables_every_ms=1, snapshots_every_ms=5}",
    )
    second = constants.hbar / (MASS * 2e-6**2)
    ms, hz = 1e-3 * second, 2 * math.pi / second
    model, dynamics, output = case.model, case.stages[0], case.output
    times = dynamics.until, dynamics.dt, output.observables_every, output.snapshots_every
    assert times == pytest.approx((10 * ms, 0.1 * ms, ms, 5 * ms))
    assert case.equation[Trap].frequencies(0)[0] == pytest.approx([50 * hz, 60 * hz, 100 * hz])
    assert model.omega(2 * ms) == pytest.approx(6 * hz)
    assert model.potential(1.5, 0, 0, 2 * ms) == pytest.approx(6 * constants.h / (constants.hbar * second))
    assert case.equation[Dipoles].axis(ms) == pytest.approx([0.5**0.5, 0, 0.5**0.5])
    assert model.loss == pytest.approx(1e-41 * (5000 / 2e-6**3) ** 2 / second)
    assert (case.box.size, model.cutoff_radius, dynamics.kicks[""].shift) == ((4, 5, 6), 1.5, (0.5, 1, 1.5))
    assert case.initial["vortices"] == [[0.5, 1.5, -2]]
    assert (case.initial["psi"](0, 1, 0), dynamics.kicks[""].imprint(0, 0, 2)) == (2, 4)


def test_components_bring_their_masses_moments_and_numbers(case_with):
    text = CASE.replace('species = "164Dy", number = 5000', "").replace(
        "a0 = 100", 'a0 = [[100, "60 + t"], ["60 + t", 80]]'
    )
    text += 'components.Dy = { species = "164Dy", number = 3000 }\ncomponents.Er = { species = "166Er", number = 1000 }'
    case = case_with("components.er.trap_hz=[70, 70, 70]", text=text)
    masses, moments = np.array([163.929181, 165.930301]) * constants.atomic_mass, np.array([9.93, 6.98])
    joules, volume, bohr = constants.hbar**2 / (MASS * 1e-12), 1e-18, constants.value("Bohr radius")
    reduced = np.outer(masses, masses) / np.add.outer(masses, masses)
    couplings = 2 * math.pi * constants.hbar**2 * np.array([[100, 62], [62, 80]]) * bohr / reduced
    dipolar = constants.mu_0 * np.outer(moments, moments) * constants.value("Bohr magneton") ** 2 / 3
    equation, t = case.equation, 2 / case.units.time_ms
    assert (equation.names, list(equation.shares)) == (("Dy", "Er"), [0.75, 0.25])
    assert equation[Contact].kappa(t) == pytest.approx(4000 * couplings / volume / joules)
    assert -equation[Dipoles].local_part(t) == pytest.approx(4000 * dipolar / volume / joules)
    assert equation[Trap].frequencies(0)[:, 0] * case.units.energy_hz == pytest.approx([50, 70])
    assert equation.atomic_masses == pytest.approx(masses / MASS)


def test_reduction_to_2d(case_with):
    flat = ["grid={points=[8, 8], size_um=[8, 8]}", "model={trap_hz=[50, 50], transverse_hz=900, loss_cm6_per_s=1e-29}"]
    thin = case_with(*flat, "model.dipolar_length_a0=0")
    solid = case_with("model.loss_cm6_per_s=1e-29", "model.dipolar_length_a0=0")
    width = 1e6 * math.sqrt(constants.hbar / (MASS * 2 * math.pi * 900))

    def profile_moment(power):
        return quad(lambda z: (math.exp(-((z / width) ** 2)) / (width * math.sqrt(math.pi))) ** power, -3, 3)[0]

    assert thin.equation[Contact].beta(0) == pytest.approx(solid.equation[Contact].beta(0) * profile_moment(2))
    assert thin.model.loss == pytest.approx(solid.model.loss * profile_moment(3))


def test_loss_in_2d_follows_a_components_own_thickness(case_with):
    flat = ["grid={points=[8, 8], size_um=[8, 8]}", "model={trap_hz=[50, 50], transverse_hz=900, loss_cm6_per_s=1e-29}"]
    alone = case_with(*flat, "atoms.species=87Rb")
    named = case_with(*flat, 'components.Rb={species="87Rb", number=5000}')
    assert named.model.loss / named.units.time_ms == pytest.approx(alone.model.loss / alone.units.time_ms)


def test_lhy_follows_a_ramp(case_with):
    ramped = case_with("model.lhy=true", "model.scattering_length_a0=100 - t")
    steady = case_with("model.lhy=true", "model.scattering_length_a0=92")
    late, expected = (case.equation[LeeHuangYang].coefficient(8 / case.units.time_ms) for case in (ramped, steady))
    assert late == pytest.approx(expected)


def test_published_ground_state_and_quench(tmp_path, parbec_cli):
    """The sample of DBEC-GP-MPI, whose length unit is 1 um, run here with another so that every scale matters."""
    ms = 1e3 * MASS * 1e-12 / constants.hbar
    hz = 1e3 / (2 * math.pi * ms)
    (tmp_path / "quench.toml").write_text(f"""
        atoms = {{ species = "Dy164", number = 5000, length_unit_um = 0.8 }}
        grid = {{ points = [48, 32, 32], size_um = [20, 12, 11] }}
        ground_state = {{ tolerance = 1e-5 }}
        output = {{ observables_every_ms = {1.01 * ms} }}
        [model]
        trap_hz = [{0.5 * hz}, {hz}, {1.5 * hz}]
        scattering_length_a0 = 100
        dipolar_length_a0 = 132.7
        [dynamics]
        until_ms = {2.01 * ms}
        dt_ms = {0.01 * ms}
        model.scattering_length_a0 = 150
        """)
    result = parbec_cli("run", "quench.toml", ranks=2)
    assert result.returncode == 0, result.stderr
    with open(tmp_path / "quench/observables.csv") as file:
        widths = [[float(row[f"width_{axis}_um"]) for axis in "xyz"] for row in csv.DictReader(file)]
    assert widths == [
        pytest.approx([2.06698, 0.87081, 1.20261], rel=1e-3),
        pytest.approx([2.2056, 1.1795, 1.2891], rel=1e-2),
        pytest.approx([2.4232, 1.4096, 1.0112], rel=1e-2),
    ]


def test_the_droplet_binds_itself(tmp_path, parbec_cli):
    result = parbec_cli("run", example_path("dy_droplet"), "--set=dynamics.until_ms=0.5", "--set=grid.tolerance=1e-6")
    assert (result.returncode, result.stderr) == (0, "")
    columns = open_run(tmp_path / "dy_droplet").observables
    assert columns["energy_trap"][0] == 0 and columns["mu"][0] < columns["energy"][0] < 0
    # The virial theorem: the energy is stationary when the droplet is scaled.
    powers = {"kinetic": 2, "contact": 3, "dipolar": 3, "lhy": 4.5}
    virial = sum(power * columns[f"energy_{name}"][0] for name, power in powers.items())
    assert abs(virial) < 1e-4 * columns["energy_kinetic"][0]
    scales = open_run(tmp_path / "dy_droplet").scales
    factors = {"t_ms": "time_ms", "energy_hz": "energy_hz", "mu_hz": "energy_hz", "width_x_um": "length_um"}
    for name, scale in factors.items():
        assert columns[name] == pytest.approx(columns[name.rpartition("_")[0]] * scales[scale])
    assert columns["peak_density_per_um3"] == pytest.approx(
        columns["peak_density"] * columns["atoms"] / scales["length_um"] ** 3
    )
    assert columns["width_x_um"][-1] == pytest.approx(columns["width_x_um"][0], rel=1e-3)
