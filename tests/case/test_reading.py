"""Reading case files: as people save them, with overrides, with mistakes, and fuzzed."""

import codecs
import json
import math
import re
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from parbec.case.bundled import example_names, example_path
from parbec.case.case import Case
from parbec.case.comparing import changed_physics, remember_files
from parbec.case.initial_formulas import check_formulas, require_nonzero
from parbec.case.input_warnings import input_warnings
from parbec.case.keys import SECTIONS
from parbec.case.reading import read_settings
from parbec.case.summary import summary
from parbec.core.errors import InputError
from parbec.formula import FUNCTIONS

ROOT = Path(__file__).parents[2]
PLAIN = """\
# Schr\u00f6dinger, 5 \u00b5m
[grid]
points = [16, 12, 10]
size = [8.0, 8, 6]
boundary = "dirichlet"

[model]
omega = 0.5
kappa = 30
potential = "x**2 * sin(t)"

[initial]
psi = "exp(-x**2 - y**2)"

[ground_state]

[dynamics]
until = 1
dt = 0.01

[output]
count_vortices = true
"""
LABORATORY = """\
atoms = { species = "164Dy", number = 5000 }
grid = { points = [8, 8, 8], size_um = [8, 8, 8] }
model = { trap_hz = [50, 50, 100], scattering_length_a0 = 100, lhy = true }
dynamics = { until_ms = 10, dt_ms = 0.1 }
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "case.toml"

    def read(content, *overrides):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_settings(path, overrides)

    return read


def refusal(read, *arguments):
    with pytest.raises(InputError) as caught:
        case = Case(read(*arguments))
        require_nonzero(case, check_formulas(case))
    return str(caught.value)


SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-le"),
    "UTF-32": PLAIN.encode("utf-32"),
    "Latin-1": PLAIN.encode("latin-1"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "no-break spaces": PLAIN.replace(" ", "\u00a0"),
    "Markdown fence": f"```toml\n{PLAIN}```\n",
    "letter case": PLAIN.replace("dirichlet", "Dirichlet").replace("omega", "Omega").replace("true", "True"),
    "counts": PLAIN.replace("16, 12", "1.6e1, 12.0"),
    "bare points": PLAIN.replace("0.5", ".5").replace("8.0", "8.").replace("30", "3.e1"),
    "defaults spelled out": PLAIN.replace("kappa", "lambda = 0\ntrap = [1, 1, 1]\nkappa"),
}


@pytest.mark.parametrize("how", SAVED)
def test_saved_forms_read_the_same(read, how):
    assert read(SAVED[how]) == read(PLAIN)


@pytest.mark.parametrize("spelling", ["Dy164", "dy-164", "164 DY"])
def test_species_spellings(read, spelling):
    assert read(LABORATORY.replace("164Dy", spelling)) == read(LABORATORY)


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("0.5", "0,5", ["line 8", "0.5, not 0,5"]),
        ('"dirichlet"', "\u201cdirichlet\u201d", ["line 5", "curly"]),
        ('"dirichlet"', '"dirichlet\u201d', ["line 5", "curly"]),
        ('"dirichlet"', "dirichlet", ["line 5", "in quotes"]),
        ('"dirichlet"', '"dirichlet', ["line 5", "not closed"]),
        ("0.5", "0.5 Hz", ["line 8", "unit"]),
        ("omega =", "omega:", ["line 8", "key = value"]),
        ("kappa = 30", "kappa = 30\nkappa = 3", ["line 10", "twice"]),
        ("kappa = 30", "kappa = 30\nKappa = 3", ["model.kappa", "twice"]),
        ('psi = "', 'file = "C:\\Users\\', ["line 13", "backslash"]),
        ("omega", "omgea", ["model.omgea", "did you mean omega?", "line 8"]),
        ("[output]", "[outptu]", ["did you mean output?", "line 21"]),
        ("[dynamics]\n", "", ["ground_state.until", "belongs in [dynamics]", "line 17"]),
        ("[grid]\n", "", ["belongs in [grid]", "line 2"]),
        ("until = 1", "", ["dynamics.until", "missing"]),
        ("dt = 0.01", "dt = nan", ["dynamics.dt", "finite", "line 19"]),
        ("8, 6]", "8]", ["grid.size", "3 entries", "line 4"]),
        ("16,", "16.5,", ["grid.points", "whole", "line 3"]),
        ("omega", "omega_hz", ["model.omega_hz", "[atoms]", "dimensionless omega"]),
        ("# S", "#" + " " * 300_000, ["256 KiB"]),
        ("0.5", "[" * 50_000, ["nested"]),
        ("omega", "a." * 50_000 + "a", ["line 8", "too long"]),
        ("0.5", "9" * 5000, ["line 8", "too long"]),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_mistakes_in_the_file_name_line_and_cause(read, old, new, parts):
    message = refusal(read, PLAIN.replace(old, new))
    assert [part for part in parts if part not in message] == [], message


@pytest.mark.parametrize(
    ("base", "overrides", "key", "cause"),
    [
        (PLAIN, "dynamics.dt", "--set", "section.key=value"),
        (PLAIN, "dynamics.dt=", "--set", "section.key=value"),
        (PLAIN, "dynamics.dt=0,5", "dynamics.dt", "0.5, not 0,5"),
        (PLAIN, "dt=0.1", "dt", "dynamics.dt"),
        (PLAIN, "dynamics.dt=-1", "dynamics.dt", "given by --set"),
        (PLAIN, "dynamics.dt=1e-10", "dynamics.dt", "steps, past the limit"),
        (PLAIN, "output.observables_every=1e-7", "output.observables_every", "rows"),
        (PLAIN, "output.snapshots_every=1e-6", "output.snapshots_every", "snapshots"),
        (PLAIN, "model.beta=1", "model.kappa", "cannot be given with beta"),
        (PLAIN, "dynamics.model.eta=1", "dynamics.model.eta", "same pair"),
        (PLAIN, "model.dipole_axis=[0,0,0]", "model.dipole_axis", "zero"),
        (PLAIN, "dynamics.model.trap=[1,1]", "dynamics.model.trap", "3 entries"),
        (PLAIN, "excitations.tolerance=1e-14", "excitations.tolerance", "between"),
        (PLAIN, "excitations.tolerance=10", "excitations.tolerance", "between"),
        (PLAIN, "dynamics.order=3", "dynamics.order", "2, 4 or 6"),
        (PLAIN, "dynamics.order=4 model.loss=1", "dynamics.order", "backwards"),
        (PLAIN, "dynamics.order=6 dynamics.model.damping=0.1", "dynamics.order", "backwards"),
        (PLAIN, "model.potential=0 model.trap=[1,0.5,1]", "model.omega", "no ground state"),
        (PLAIN, "model.lhy=true", "model.lhy", "[atoms]"),
        (PLAIN, "model.loss=0.5-t", "model.loss", "negative"),
        (PLAIN, "model.kappa=9**9**9**9", "model.kappa", "finite"),
        (PLAIN, "model.kappa=-1 initial.state=thomas-fermi", "initial.state", "repulsive"),
        (PLAIN, "grid.ranks=[13,1]", "grid.ranks", "12 x 10"),
        (PLAIN, "initial.state=gaussian initial.file=a.npy", "initial.file", "keep one"),
        (PLAIN, "initial.vortices=[[5,0]]", "initial.vortices", "outside the box"),
        (PLAIN, "initial.vortices=[[1,0,0.5]]", "initial.vortices", "charge"),
        (PLAIN, "dynamics.shift=[9,0,0]", "dynamics.shift", "out of the box"),
        (PLAIN, "initial.psi=0*x", "initial.psi", "zero at every point"),
        (PLAIN, "dynamics.imprint=0", "initial.psi", "times dynamics.imprint is zero"),
        (PLAIN, "initial.psi=1/(x-0.25)", "initial.psi", "not finite at x = 0.25"),
        (PLAIN, "dynamics.model.potential=1/(1-t)", "dynamics.model.potential", "t = 1"),
        (PLAIN, "model.potential=1j*x", "model.potential", "real"),
        (PLAIN, "model.absorption=x", "model.absorption", "negative"),
        (PLAIN, "model.absorption=x^2 dynamics.order=4", "dynamics.order", "backwards"),
        (PLAIN, "model.potential=x*(sin(1e7*t)>0)", "model.potential", "100,000"),
        (PLAIN, "model.potential=r", "model.potential", "hypot(x, y, z)"),
        (PLAIN, "model.potential_file_axes=xyz", "model.potential_file_axes", "none is given"),
        (PLAIN, "model.potential_file_factor=2", "model.potential_file_factor", "none is given"),
        (PLAIN, "initial.file=a.npy initial.keep_mass=true", "initial.keep_mass", "ground state"),
        (PLAIN, "dynamics.until=2*t", "dynamics.until", "constant"),
        (PLAIN, "dynamics.until=1/0", "dynamics.until", "finite"),
        (LABORATORY, "atoms.length_unit_um=1e-7", "atoms.length_unit_um", "not metres"),
        (PLAIN[: PLAIN.index("[ground_state]")], "", "the case asks for nothing", "[dynamics]"),
        ("# empty\n", "", "", "sets nothing"),
        (LABORATORY, "model.omega=3", "model.omega", "omega_hz, in cycles a second"),
        (LABORATORY, "model.kappa=3", "model.kappa", "scattering_length_a0"),
        (LABORATORY, "dynamics.until_s=3", "dynamics.until_s", "did you mean until_ms"),
        (LABORATORY, "atoms.species=Dy", "atoms.species", "162Dy, 164Dy"),
        (LABORATORY, "atoms.mass_u=7", "atoms.mass_u", "keep one"),
        (LABORATORY, "ground_state={} model.omega_hz=-60 model.lhy=false", "model.omega_hz", "50 Hz"),
        (LABORATORY, "model.omega_hz=sqrt(4.999-t)", "model.omega_hz", "t = 5 ms"),
        (LABORATORY, "model.scattering_length_a0=50-10*t", "model.scattering_length_a0", "LHY"),
        (LABORATORY, "model.transverse_hz=500", "model.transverse_hz", "2D"),
        (LABORATORY, "grid.points=[8,8] grid.size_um=[8,8]", "model.transverse_hz", "needed"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals_name_the_key_and_the_cause(read, base, overrides, key, cause):
    message = refusal(read, base, *overrides.split())
    assert message.startswith(key) and cause in message, message


def test_overrides(read):
    changes = ["grid.boundary=Periodic", "model.trap=[1, 2, '1 + t']", "initial.state=gaussian", "dynamics.dt=.5"]
    result = read(PLAIN, "dynamics.dt=7", *changes, "dynamics.model.potential=y^2")
    assert result["grid"]["boundary"] == "periodic"
    assert result["model"]["trap"] == [1, 2, "1 + t"]
    assert "psi" not in result["initial"]
    assert result["dynamics"] == {
        "until": 1,
        "dt": 0.5,
        "noise": 0,
        "seed": 0,
        "model": {"potential": "y^2"},
    }


def test_relative_paths(tmp_path, monkeypatch):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases/a.toml").write_text(re.sub("psi = .*", 'file = "data/a.npy"', PLAIN), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert read_settings(Path("cases/a.toml"))["initial"]["file"] == str(tmp_path / "cases/data/a.npy")
    assert read_settings(Path("cases/a.toml"), ["initial.file=b.npy"])["initial"]["file"] == str(tmp_path / "b.npy")


def test_a_quench_keeps_the_other_keys(read):
    before = ["model.dipole_solver=cutoff", "model.cutoff_radius=2"]
    case = Case(read(PLAIN, *before, "dynamics.model={kappa=45, potential=0, dipole_solver='free'}"))
    assert (case.model.kappa, case.model.cutoff_radius, case.model.potential.text) == (30, 2, "x**2 * sin(t)")
    after = case.stages[0].model
    assert (after.kappa, after.omega, after.cutoff_radius, after.potential) == (45, 0.5, None, None)


def test_changed_physics(read):
    old = json.loads(json.dumps(read(LABORATORY)))
    free = ["dynamics.until_ms=20", "output.snapshots_every_ms=1", "output.checkpoint_minutes=1", "grid.ranks=[2,2]"]
    assert changed_physics(old, read(LABORATORY, *free, "atoms.species=Dy164", "model.omega_hz=0")) == []
    changed = changed_physics(old, read(LABORATORY, "dynamics.dt_ms=0.2", "dynamics.model.lhy=false"))
    assert changed == ["dynamics.dt_ms", "dynamics.model.lhy"]


def test_settings_stored_without_later_keys_mean_their_defaults(read):
    old = read(PLAIN)
    del old["dynamics"]["noise"], old["dynamics"]["seed"], old["output"]["paraview"]
    assert changed_physics(old, read(PLAIN)) == []
    assert changed_physics(old, read(PLAIN, "dynamics.noise=0.1")) == ["dynamics.noise"]


@pytest.mark.parametrize("key", ["initial.file", "model.potential_file", "dynamics.model.potential_file"])
def test_a_file_is_known_by_its_contents(read, tmp_path, key):
    def now(name="a.npy"):
        return read(PLAIN, f"{key}={tmp_path / name}")

    (tmp_path / "a.npy").write_bytes(bytes(200_000))
    old = now()
    (tmp_path / "a.npy").rename(tmp_path / "b.npy")
    assert changed_physics(old, now()) == changed_physics(old, now("b.npy")) == []
    remember_files(old, resumed := now())
    (tmp_path / "a.npy").write_bytes(bytes(100_000) + b"1" + bytes(99_999))
    assert changed_physics(old, now()) == changed_physics(resumed, now()) == [f"the contents of {key}"]


def test_every_number_may_be_a_constant_formula(read):
    formulas = [
        "dynamics.until=2*pi",
        "grid.points=['2^4', 12, 10]",
        "model.damping=1/8",
        "initial.vortices=[['e', 0]]",
    ]
    numbers = [f"dynamics.until={2 * math.pi}", "model.damping=0.125", f"initial.vortices=[[{math.e}, 0]]"]
    assert read(PLAIN, *formulas, "ground_state.seed=2+1") == read(PLAIN, *numbers, "ground_state.seed=3")


@pytest.mark.parametrize(
    ("overrides", "doubt"),
    [
        ("model.scattering_length_a0=5.8e-9", "is written 109.6"),
        ("dynamics.model.scattering_length_a0=5e-9*(1+t)", "SI metres"),
        ("grid.size_um=[2e-5,2e-5,1e-5]", "is written 20"),
        ("model.loss_cm6_per_s=1.3e-41", "is written 1.3e-29"),
        ("model.potential_hz=1e-31*exp(-x^2)", "joules"),
        ("atoms.moment_bohr_magnetons=9.2e-23", "is written 9.92"),
        ("model.trap_hz=['2*pi*50',50,100]", "not rad/s"),
        ("ground_state={} initial.noise=0.05", "dynamics.noise"),
        ("initial.noise=0.05 model.scattering_length_a0=0 model.loss_cm6_per_s=1e-30", None),
        ("model.omega_hz=5*sin(2*pi*t) model.potential_hz=900*exp(-((x-0.25)/0.03)^2)", None),
    ],
)
def test_likely_slips_are_pointed_out(read, overrides, doubt):
    found = [line for line in input_warnings(Case(read(LABORATORY, *overrides.split()))) if "falls between" not in line]
    assert [doubt in line for line in found] == [True] if doubt else found == []


def test_parts_share_the_planes(read):
    case = Case(read(PLAIN, "initial.psi=abs(x - 0.25) < 0.1", "dynamics.imprint=x < 0"))
    assert [check_formulas(case, part, 20) for part in range(20)] == [[part == 8] for part in range(20)]


def test_bundled_cases_are_valid_and_read_back_from_their_own_output(read):
    assert len(example_names()) >= 4
    for path in [*map(example_path, example_names()), *(ROOT / "tests/reference").glob("*.toml")]:
        case = Case(read_settings(path))
        assert read(case.to_toml()) == case.settings, path


def test_the_manual_lists_every_key_and_its_examples_load(read):
    manual = (ROOT / "docs/reference/case-files.md").read_text(encoding="utf-8")
    tables = dict(re.findall(r"^### `\[([\w.]+)\]`\n(.*?)(?=^##)", manual, re.S | re.M))
    assert tables.keys() == SECTIONS.keys()
    for section in SECTIONS.keys() - {"dynamics.model", "dynamics.components.NAME"}:
        listed = set(re.findall(r"^\|(?: `(\w+)`)? \|(?: `(\w+)`)?", tables[section], re.M))
        names = {name for key in SECTIONS[section] for name in (key.plain, key.laboratory)}
        if section == "dynamics.fluctuations":
            names = {key.laboratory for key in SECTIONS[section]}
        if section == "components.NAME":
            names -= {name for key in SECTIONS["initial"] for name in (key.plain, key.laboratory)}
        assert {name for pair in listed for name in pair} - {""} == names - {""}
    assert [name for name in FUNCTIONS if not re.search(f"`{name}[`(]", manual)] == []
    examples = re.findall(r"```toml\n(.*?)```", manual, re.S)
    assert [Case(read(example)).units.laboratory for example in examples] == [False, True]


seeded = settings(max_examples=300, derandomize=True, database=None, deadline=None)


def assert_result_or_message(read, *arguments):
    try:
        case = Case(read(*arguments))
        if max(case.box.points) <= 100:
            require_nonzero(case, check_formulas(case))
    except InputError as error:
        assert str(error).isprintable() and 20 < len(str(error)) < 800
    else:
        assert summary(case)
        assert read(case.to_toml()) == case.settings


_SCRAPS = st.sampled_from([*"\"'[]{}=,.#\\\n\r\0-e0 ", '"""', "[[", "\u201c", "\u2028", "inf"]).map(str.encode)


@seeded
@given(
    st.sampled_from([PLAIN, LABORATORY]),
    st.lists(st.tuples(st.integers(0, len(PLAIN)), st.integers(0, 4), _SCRAPS | st.binary(max_size=4)), max_size=3),
)
def test_fuzzed_bytes(read, base, edits):
    content = bytearray(base.encode())
    for start, length, scrap in edits:
        content[start : start + length] = scrap
    assert_result_or_message(read, bytes(content))


_NAMES = [f"{section}.{name}" for section, keys in SECTIONS.items() for k in keys for name in (k.plain, k.laboratory)]
_KEYS = st.sampled_from([name for name in _NAMES if not name.endswith(".")] + [*SECTIONS])
_LIKELY = st.sampled_from([0, 1, 4, -1, 0.5, 1e40, -1e40, 1e-40, 1e-300, True, "t", "1/t", "1j", "x", "sam", "cutoff"])
_ANY = st.floats() | st.integers() | st.text(max_size=8) | st.dates()
_VALUES = st.one_of(
    _LIKELY,
    st.lists(_LIKELY, min_size=2, max_size=3),
    st.recursive(_ANY, lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=3), inner), max_leaves=4),
)


@seeded
@given(st.sampled_from([PLAIN, LABORATORY]), st.dictionaries(_KEYS, _VALUES, max_size=2))
def test_fuzzed_values(read, base, changes):
    document = tomllib.loads(base)
    for key, value in sorted(changes.items(), reverse=True):
        *sections, name = key.split(".")
        table = document
        for section in sections:
            table = table.setdefault(section, {})
        table[name] = value
    assert_result_or_message(read, tomli_w.dumps(document))


@seeded
@given(st.sampled_from([PLAIN, LABORATORY]), _KEYS | st.text(max_size=8), _VALUES.map(str))
def test_fuzzed_overrides(read, base, key, value):
    assert_result_or_message(read, base, f"{key}={value}")
