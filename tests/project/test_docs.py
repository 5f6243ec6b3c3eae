"""The examples in README.md, docs/ and the released manuals are run as they stand, and the links are followed.

A page's Python blocks form one script. A TOML block whose first line is `# NAME.toml` is saved under that name.
The tutorial's shell blocks are run too.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks

import parbec
from parbec.case.bundled import example_names
from tools import gallery

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
API, TUTORIAL = ROOT / "docs/guides/python.md", ROOT / "docs/getting-started/tutorial.md"
GALLERY = ROOT / "docs/getting-started/gallery.md"
RELEASED_PAGES = sorted(ROOT.glob("tests/data/version_*/manual/*.md"))
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

# Appended to the script of the API page, and run on every rank.
API_CHECKS = """
assert abs(ground.energy - 5.462457921846) < 1e-6  # the published value
assert [row["t"] for row in rows] == [0, 0.25, 0.5, 0.75, 1]
assert max(abs(row["center_x"] - np.cos(row["t"])) for row in rows) < 1e-4  # Kohn's theorem
measured = parbec.observables(squeezed, squeeze)
assert abs(quadrupole(squeezed) - measured["width_x"] ** 2 + measured["width_y"] ** 2) < 1e-10
assert 0.2 < quadrupole(squeezed) < 0.3 and squeezed.t < 2
virial = sum(n * energies[f"energy_{name}"] for name, n in dict(kinetic=1, trap=-1, contact=1, three_body=2).items())
assert energies["energy_three_body"] > 0.1 and abs(virial) < 1e-4
assert scan[10] < scan[50] < scan[200] and abs(scan[200] - ground.energy) < 1e-9
assert [snapshot.t for snapshot in run.snapshots] == [0, 0.05, 0.1] and t[-1] == last.t
assert abs(np.sum(image * (x[:, None] ** 2 + y**2)) * (x[1] - x[0]) * (y[1] - y[0]) - width[-1] ** 2) < 1e-5
assert phase.shape == (32, 32) and set(charges) == {1} and abs(positions[:, :2] - (0.6, 0.1)).max() < 0.2
open(f"passed_{comm.rank}_of_{comm.size}", "w").close()
"""
# Of the examples that the manual of version 1 lacks.
FURTHER_CHECKS = """
assert "lower" in alarm and "Try dt=" in alarm
assert parbec.observables(dimpled, egg_box)["energy_potential"] < -0.01
assert abs(parbec.observables(kicked, model)["center_x"] - 0.2 * np.sin(0.2 - 0.0214)) < 1e-5
assert max(abs(parbec.observables(loaded, model)[name] - 1) for name in ("lz", "center_x")) < 1e-6
assert abs(grid.integrate(abs(noisy.values - psi.values) ** 2) ** 0.5 - 0.01) < 1e-3
assert run.verdict == "sound"
"""

# The first rank takes no part, so a stray use of the world would hang.
ON_A_SUB_COMMUNICATOR = """
comm = MPI.COMM_WORLD.Split(min(MPI.COMM_WORLD.rank, 1))
if MPI.COMM_WORLD.rank == 0:
    raise SystemExit
"""


def blocks(page, language):
    return [textwrap.dedent(text) for name, text in FENCED.findall(page.read_text()) if name == language]


def prepare(page, folder):
    """Save the page's case files, and return its script."""
    for block in blocks(page, "toml"):
        if name := re.match(r"# (\w+\.toml)\n", block):
            (folder / name[1]).write_text(block)
    return "\n".join(blocks(page, "python"))


@pytest.mark.parametrize(("ranks", "working"), [(None, 1), (4, 4), (3, 2)], ids=["plain", "mpirun", "sub-communicator"])
def test_the_api_page_gives_right_answers(tmp_path, mpirun, ranks, working):
    script = prepare(API, tmp_path)
    if ranks and working < ranks:
        script = script.replace("comm = MPI.COMM_WORLD\n", ON_A_SUB_COMMUNICATOR)
    (tmp_path / "script.py").write_text(script + FURTHER_CHECKS + API_CHECKS)
    result = mpirun("script.py", ranks=ranks)
    assert result.returncode == 0, result.stderr
    assert len(list(tmp_path.glob(f"passed_*_of_{working}"))) == working
    assert result.stdout.count("E = 5.462458") == 1


def test_the_api_page_names_the_whole_api():
    assert [name for name in parbec.__all__ if f"`{name}`" not in API.read_text()] == []


def run_shell_blocks(page, folder):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    options = {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    results = [subprocess.run(["sh", "-ec", block], timeout=400, **options) for block in blocks(page, "sh")]
    assert [result.stderr for result in results if result.returncode] == []
    return results


def test_the_tutorial_shows_what_it_says(tmp_path, mpirun):
    (tmp_path / "script.py").write_text(prepare(TUTORIAL, tmp_path))
    check, relaxed, ramp = run_shell_blocks(TUTORIAL, tmp_path)
    assert "129.2 a0" in check.stdout and "eps_dd = 1.374" in check.stdout
    assert "Verdict: sound" in relaxed.stdout and "Verdict: sound" in ramp.stdout
    assert "warning" not in relaxed.stderr + ramp.stderr
    assert [mpirun("script.py").stdout] == blocks(TUTORIAL, "text")
    assert all((tmp_path / path).exists() for path in re.findall(r"`(\w+/[\w/]+\.\w+)`", TUTORIAL.read_text()))

    assert droplets(parbec.open_run(tmp_path / "dy").ground_state) == 4
    run = parbec.open_run(tmp_path / "ramp")
    assert droplets(run.ground_state) == 1 and droplets(run.snapshots[-1]) >= 3
    lost = -np.diff(run.observables["atoms"])
    assert lost[-1] > 2 * lost[0] > 0 and len(run.snapshots[-1].axes[0]) > len(run.snapshots[0].axes[0])


def droplets(snapshot):
    line = snapshot.column_density("z").max(axis=1)
    return len(find_peaks(line, prominence=0.03 * line.max())[0])


def relative(page):
    return str(page.relative_to(ROOT))


OTHER_PAGES = [page for page in PAGES if page not in (API, TUTORIAL) and blocks(page, "python")]


@pytest.mark.parametrize("page", OTHER_PAGES, ids=relative)
def test_the_python_of_every_other_page_runs(tmp_path, mpirun, page):
    (tmp_path / "script.py").write_text(prepare(page, tmp_path))
    result = mpirun("script.py")
    assert result.returncode == 0, result.stderr


def has_the_examples_of(page, released):
    same_files = {*blocks(released, "toml")} <= {*blocks(page, "toml")}
    same_commands = released.name != TUTORIAL.name or blocks(released, "sh") == blocks(page, "sh")
    return blocks(released, "python") == blocks(page, "python") and same_files and same_commands


@pytest.mark.parametrize("released", RELEASED_PAGES, ids=relative)
def test_the_python_of_the_released_manuals_runs(tmp_path, mpirun, released):
    script = prepare(released, tmp_path)
    assert "import parbec" in script
    if any(has_the_examples_of(page, released) for page in PAGES):
        return  # the tests above run these very lines
    if released.name == TUTORIAL.name:
        run_shell_blocks(released, tmp_path)  # its script reads their output
    if released.name == API.name:
        script += API_CHECKS if "version_1" in released.parts else FURTHER_CHECKS + API_CHECKS
    (tmp_path / "script.py").write_text(script)
    result = mpirun("script.py")
    assert result.returncode == 0, result.stderr


def test_both_released_manuals_are_found():
    assert {page.parents[1].name for page in RELEASED_PAGES} >= {"version_1", "version_2"}


def links(page):
    """The targets of a page's relative links and pictures, each as a path and an anchor."""
    text = re.sub(r"`[^`\n]*`", "", FENCED.sub("", page.read_text()))
    targets = [target.partition("#") for target in re.findall(r"\]\(([^)\s]+)\)", text) if "://" not in target]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in targets]


def anchors(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_relative_link_and_anchor_resolves():
    broken = [
        f"{relative(page)}: {os.path.relpath(path, page.parent)}#{anchor}".rstrip("#")
        for page in (*PAGES, ROOT / "jobs/README.md")
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken, "\n".join(broken)


def test_the_index_lists_every_page():
    listed = {path for path, _ in links(ROOT / "docs/README.md")}
    assert [relative(page) for page in PAGES if page.name != "README.md" and page.resolve() not in listed] == []


def test_the_gallery_shows_every_example_with_its_command():
    pictures = {path.stem for path, _ in links(GALLERY) if path.parent.name == "gallery"}
    assert pictures == {*gallery.PICTURES} == {*example_names()}
    commands = "".join(blocks(GALLERY, "sh"))
    assert all(f"parbec example {name} " in commands for name in example_names())
    assert all(f"--set {setting}" in commands for settings in gallery.OPTIONS.values() for setting in settings)
