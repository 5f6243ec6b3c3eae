"""From made-up error indicators to a verdict, its cause and its cure. No field is involved."""

import math

import pytest

from parbec.accuracy.advice import Advice
from parbec.accuracy.verdict import Circumstances, Findings
from parbec.spectral.box import Mesh

MESH = Mesh((32, 32), (16, 16))


def check(findings, t, edge=0.0, tail=0.0, drift=0.0, **known):
    """The errors from the box and from the spacing are along y."""
    errors = {"edge": [0.0, edge], "tail": [0.0, tail], "drift": [drift]}
    return findings.add(t, errors, lambda: Circumstances(**known))


@pytest.mark.parametrize(
    ("error", "verdict"), [(2e-4, "sound"), (3e-4, "marginal"), (2e-2, "unresolved"), (math.inf, "unresolved")]
)
@pytest.mark.parametrize("name", ["edge", "tail", "drift"])
def test_the_worst_check_decides(name, error, verdict):
    findings = Findings()
    for t, value in enumerate([1e-9, error, 1e-9]):
        check(findings, t, **{name: value})
    assert (findings.verdict, findings.since) == (verdict, verdict != "sound")


def test_a_warning_is_repeated_only_when_things_are_much_worse():
    findings = Findings()
    warned = [bool(check(findings, 0, tail=error)) for error in (1e-5, 3e-4, 9e-4, 4e-3, 5e-2, 6e-2)]
    assert warned == [False, True, False, True, True, False]


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ({}, "mesh"),
        ({"collapsing": True}, "collapse"),
        ({"resonance": True}, "resonance"),
        ({"high_wall": True}, "wall"),
    ],
)
def test_a_spectrum_that_has_grown_is_blamed_on_what_fed_it(known, cause):
    grown, born = Findings(), Findings()
    check(grown, 0, tail=1e-9)
    for findings in (grown, born):
        check(findings, 1, tail=0.1, **known)
        check(findings, 2, tail=0.1, edge=0.1)  # a consequence
    assert (list(grown.root_causes()), list(born.root_causes())) == ([cause], ["mesh"])


def test_a_cure_changes_only_the_axis_and_the_setting_at_fault():
    box, spacing, step = (Findings(dt=0.01) for _ in range(3))
    check(box, 0, edge=1e-3)
    check(spacing, 0, tail=1e-3)
    check(step, 0, drift=1e-3)
    wider, finer, shorter = (Advice(findings, MESH).cure() for findings in (box, spacing, step))
    assert wider["grid.size"][0] == 16 < wider["grid.size"][1] <= wider["grid.points"][1] / 2
    assert list(finer) == ["grid.points"] and finer["grid.points"][0] == 32 < finer["grid.points"][1]
    assert shorter == {"dynamics.dt": pytest.approx(0.01 / 4)}  # the error of order 2 falls 16 times
