"""What a case may and may not say of components and of axes that repeat."""

import tomllib

import pytest

from parbec import InputError
from parbec.case.case import Case
from parbec.case.comparing import changed_physics
from parbec.case.input_warnings import input_warnings
from parbec.case.reading import read_settings
from parbec.case.summary import summary

PLAIN = """\
grid = { points = [8, 8, 8], size = [8, 8, 8] }
dynamics = { until = 2, dt = 0.1 }
"""
TWO = PLAIN + "[components.Rb]\nshare = 0.6\n[components.K]\n"
LABORATORY = """\
atoms = { species = "164Dy" }
grid = { points = [8, 8, 8], size_um = [8, 8, 8] }
model = { trap_hz = [50, 50, 50], scattering_length_a0 = 100 }
dynamics = { until_ms = 2, dt_ms = 0.1 }
components = { a = { number = 300 }, b = { number = 100 } }
"""


@pytest.fixture
def read(tmp_path):
    def build(text, *overrides):
        (tmp_path / "case.toml").write_text(text)
        return Case(read_settings(tmp_path / "case.toml", overrides))

    return build


@pytest.mark.parametrize(
    ("text", "overrides", "key", "words"),
    [
        (TWO, ["model.kappa=[[1, 2], [3, 1]]"], "model.kappa", "symmetric"),
        (TWO, ["model.kappa=[[1, '2 + t'], [2, 1]]"], "model.kappa", "symmetric.* at t ="),
        (TWO, ["model.beta=[[1, 2, 3], [2, 1, 3], [3, 3, 1]]"], "model.beta", "2 lists of 2"),
        (TWO, ["model.beta=[1, 2]"], "model.beta", "a row for each component"),
        (PLAIN, ["model.beta=[[1, 2], [2, 1]]"], "model.beta", "one component"),
        (TWO, ["components.k.share=0.5"], "components", "add up to 1.1"),
        (TWO, ["components.K.trap=[1, 1]"], "components.K.trap", "3 entries"),
        (TWO, ["components.K.mass_ratio=0"], "components.K.mass_ratio", "positive"),
        (TWO, ["components.K.sahre=0.4"], "components.K.sahre", "did you mean share"),
        (TWO, ["components.K.number=5"], "components.K.number", "atoms"),
        (TWO, ["components.K.psi=x", "components.K.state=gaussian"], "components.K.state", "keep one"),
        (TWO, ["components.K.vortices=[[9, 0]]"], "components.K.vortices", "outside the box"),
        (TWO + "[components.energy]", [], "components.energy", "clashes with a column"),
        (TWO + '[components."=1+1"]', [], "components", "cannot name a component"),
        (TWO + "[components.rb]", [], "components.rb", "twice"),
        (PLAIN + "[components]\nshare = 1", [], "components", "a section for each"),
        (PLAIN + "".join(f"[components.c{n}]\n" for n in range(17)), [], "components", "limit is 16"),
        (TWO, ["dynamics.components.Na.moment=2"], "dynamics.components.Na", "names no component"),
        (TWO, ["dynamics.components.K.trap=[1]"], "dynamics.components.K.trap", "entries"),
        (TWO, ["model.lhy=3"], "model.lhy", "lhy_atoms"),
        (PLAIN, ["model.rabi=1"], "model.rabi", "two components"),
        (PLAIN, ["model.zeeman_linear=1"], "model.zeeman_linear", "spin = 1"),
        (PLAIN, ["model.spin=2"], "model.spin", "must be 1"),
        (PLAIN, ["model.spin=1", "model.eta=1"], "model.eta", "must be 0 with spin"),
        (PLAIN, ["model.spin=1", "model.kappa=1", "model.beta_spin=1"], "model.kappa", "beta_spin"),
        (TWO, ["model.spin=1"], "components.", "plus, zero and minus"),
        (PLAIN, ["grid.repeats=['x']", "model.trap=[1, 1, 1]"], "model.trap", "must be 0 along x"),
        (TWO, ["grid.repeats=['z']", "components.K.trap=[1, 1, 't']"], "components.K.trap", "must be 0 along z"),
        (PLAIN, ["grid.repeats=['y']", "model.omega=0.3"], "model.omega", "cannot repeat along y"),
        (PLAIN, ["grid.repeats=['x']", "model.dipole_solver=cutoff"], "model.dipole_solver", "hides the images"),
        (PLAIN, ["output.superfluid_window=[-1, 9]"], "output.superfluid_window", "out of the box"),
        (LABORATORY, ["atoms.number=500"], "atoms.number", "sum"),
        (LABORATORY, ["components.a.share=0.5"], "components.a.share", "give number"),
        (LABORATORY, ["components.b.species=166Er", "model.lhy=true"], "model.lhy", "equal mass"),
        (LABORATORY.replace("b = {", "c = { number = 1 }, b = {"), ["model.lhy=true"], "model.lhy", "or two"),
        (LABORATORY.replace("number = 100", ""), [], "components.b.number", "missing"),
        (TWO, ["components.Kk.share=0.3"], "components.Kk", "did you mean components.K"),
        (TWO, ["components.K.mass=2"], "components.K.mass", "mass_ratio"),
        (LABORATORY.replace('species = "164Dy"', ""), [], "components.a.species", "missing"),
        (LABORATORY, ["model.scattering_length_a0=[[1, 2], [3, 1]]"], "model.scattering_length_a0", "symmetric"),
    ],
)
def test_refusals(read, text, overrides, key, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(text, *overrides)
    assert refusal.value.key.startswith(key)


def test_names_keep_their_case_and_order_when_stored(read):
    case = read(
        TWO, "components.k.moment=2", "dynamics.components.rb.potential=x", "model.kappa=[[3, 1], [1, '2 + t']]"
    )
    again = read(case.to_toml())
    assert again.settings == case.settings and list(tomllib.loads(case.to_toml())["components"]) == ["Rb", "K"]
    assert (list(again.equation.shares), list(again.equation.moments)) == ([0.6, 0.4], [1, 2])
    assert "kappa = [[3, 1], [1, 4]]" in "".join(summary(case))
    swapped = read(PLAIN + "[components.K]\n[components.Rb]\nshare = 0.6")
    assert changed_physics(read(TWO).settings, swapped.settings) == ["the order of the components"]


def test_sublevels_are_put_in_order_and_an_alkali_spinor_has_no_dipoles(read):
    text = LABORATORY.replace("164Dy", "87Rb").replace("a =", "Zero =", 1).replace("b =", "plus =")
    case = read(text, "model.spin=1", "model.scattering_length_spin_a0=-0.5")
    assert (case.equation.names, list(case.equation.shares)) == (("plus", "zero", "minus"), [0.25, 0.75, 0])
    assert case.equation.summary(0)["beta_spin"] == pytest.approx(-case.equation.summary(0)["beta"][0, 0] / 200)
    with pytest.raises(InputError, match=r"dipolar_length_a0: must be 0 with spin"):
        read(text, "model.spin=1", "atoms.species=52Cr")


def test_a_potential_that_does_not_repeat_is_doubted(read):
    fits, jumps = (read(PLAIN, "grid.repeats=['x']", f"model.potential={v}") for v in ("y + cos(pi*x/2)", "0.1*x"))
    assert list(input_warnings(fits)) == [] and "differs at the two ends" in next(input_warnings(jumps))


def test_a_release_that_leaves_a_component_trapped_is_doubted_and_so_is_one_length_in_metres(read):
    release = read(TWO, "components.K.trap=[2, 2, 2]", "dynamics.model.trap=[0, 0, 0]")
    assert "does not reach K" in next(input_warnings(release))
    assert "looks like SI" in next(
        input_warnings(read(LABORATORY, "model.scattering_length_a0=[[90, 4e-9], [4e-9, 90]]"))
    )


def test_a_spinor_shares_out_the_atoms_that_no_sublevel_claims(read):
    text = (
        LABORATORY.replace('"164Dy"', '"87Rb", number = 500')
        .replace("a = {", "plus = {")
        .replace(", b = { number = 100 }", "")
    )
    assert list(read(text, "model.spin=1").equation.shares) == pytest.approx([0.6, 0.2, 0.2])
