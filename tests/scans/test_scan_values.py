"""The values of a scan, and how they are written to its tables."""

import csv
import io
import itertools
import re

import numpy as np
import pytest

import parbec
from parbec.case.variation import variations
from parbec.scans.figures import scan_figure
from parbec.scans.points import Point, ScanPlan
from parbec.scans.results import Average, Result, scan_table


@pytest.mark.parametrize(
    ("values", "listed"),
    [
        ("0:200:100", "0 100 200"),
        ("1:3", "1 2 3"),
        ("0.1:0.7:0.2", "0.1 0.3 0.5 0.7"),
        ("-0.1:0.1:0.1, 0:-0.2:-0.1", "-0.1 0 0.1 0 -0.1 -0.2"),
        ("3:1,5:5", "3 2 1 5"),
        ("1e-30:3e-30:1e-30", "1e-30 2e-30 3e-30"),
        ("1.50,max(x,y),[1,[2,3]],free,'a:b,c'", "1.50 max(x,y) [1,[2,3]] free 'a:b,c'"),
        (np.arange(3) / 2, "0 0.5 1"),
        ([True, "max(x,y)", np.int64(3)], "true max(x,y) 3"),
        (iter(range(2)), "0 1"),
    ],
)
def test_values_are_listed_without_rounding_errors(values, listed):
    assert variations({"a.b": values}, "--vary", 100) == [("a.b", listed.split())]


def test_lists_from_python_are_written_as_in_a_case():
    assert variations({"a.b": [(1.0, "1 + t"), np.eye(2)]}, "--vary", 9)[0].values == [
        '[1, "1 + t"]',
        "[[1, 0], [0, 1]]",
    ]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ("model.beta", {}, "must be written like"),
        ("model.beta=1,,2", {}, "must be written like"),
        ("=1,2", {}, "must be written like"),
        ("model.beta=0:1:0.3", {}, "misses its end, 1, in steps of 0.3"),
        ("model.beta=0:0.1:1", {}, "a range is first:last:step"),
        ("model.beta=0:1:0", {}, "never leads to its end"),
        ("model.beta=0:1:-1", {}, "never leads to its end"),
        ("model.beta=0:pi", {}, "in plain numbers"),
        ("model.beta=0:1e999", {}, "in plain numbers"),
        ("model.beta=1\n2", {}, "line break"),
        ("model.beta=0:1:1e-999", {}, "gives over 1e99 runs, past the limit of 10,000"),
        (["model.beta=0:100", "model.eta=1:100"], {}, "gives 10,100 runs"),
        ({"model.beta": range(10**11)}, {}, "gives 100,000,000,000 runs"),
        ({"model.beta": range(10**30)}, {}, "past the limit"),
        ({"model.beta": itertools.count()}, {}, "past the limit"),
        ({"model.beta": 3}, {}, "needs a list of values"),
        ({"model.beta": []}, {}, "needs a list of values"),
        (["model.beta=1", "Model.beta=2"], {}, "twice"),
        ((), {}, "--vary: is missing"),
        ("model.beta=1,2", {"overrides": ["model.beta=3"]}, "both --vary and --set"),
        ("model.beta=1,2", {"groups": 0}, "--groups: must be at least 1"),
        ("model.beta=1,2", {"groups": 2, "continued": True}, "work for only 1 of the 2 groups"),
        ("initial.state=gaussian,thomas-fermi", {"continued": True}, "would do nothing"),
    ],
)
def test_bad_requests_are_refused_before_mpi_starts(tmp_path, vary, options, message):
    (case := tmp_path / "case.toml").touch()
    with pytest.raises(parbec.InputError, match=re.escape(message)):
        parbec.scan(case, vary, output=tmp_path / "out", **options)
    assert list(tmp_path.iterdir()) == [case]


def test_typed_values_stay_text_and_numbers_stay_numbers():
    typed = ["-0.5", "+1e3", "-x^2", "=1+1", "@a", "+t", 'max(x, "y")', "[1, 2]"]
    results = [Result(Point(n, {"a.b": text}), "sound", {"lz": -0.1}, "-a\nb") for n, text in enumerate(typed)]
    rows = list(csv.DictReader(io.StringIO(scan_table(results))))
    assert [row["a.b"] for row in rows] == ["-0.5", "+1e3", "'-x^2", "'=1+1", "'@a", "'+t", 'max(x, "y")', "[1, 2]"]
    assert {(row["lz"], row["problem"]) for row in rows} == {("-0.1", "'-a b")}


def test_an_average_keeps_the_times_that_all_runs_have():
    times = [np.arange(7) * 0.1, np.arange(3) * 0.3, np.arange(5) * 0.1]
    runs = [{"t": t, "lz": 1e8 + factor * t} for t, factor in zip(times, [1, 2, 6], strict=True)]
    average = Average([Result(Point(0, {}), verdict, {}) for verdict in ("sound", "marginal")], runs)
    assert (average.runs, average.verdict) == (3, "marginal")
    assert average.mean["lz"] - 1e8 == pytest.approx([0, 0.9], abs=1e-7)
    assert average.error["lz"] == pytest.approx([0, 0.3 * np.std([1, 2, 6], ddof=1) / 3**0.5], abs=1e-7)


def drawn(vary, energy):
    points = ScanPlan(variations(vary, "--vary", 100), False).points
    rows = [{"energy": energy(point.number, *point.values.values())} for point in points]
    figure = scan_figure([Result(point, "sound", row) for point, row in zip(points, rows, strict=True)])
    figure.draw_without_rendering()
    return figure.axes[0]


def test_the_users_numbers_are_drawn_first_and_the_rest_in_laboratory_units():
    names = ("energy", "energy_hz", "energy_trap", "width_x", "width_x_um", "mine", "mine_um", "profile[0]")
    results = [Result(Point(n, {"a.b": str(n)}), "sound", dict.fromkeys(names, n)) for n in range(2)]
    assert [axes.get_title() for axes in scan_figure(results).axes] == ["mine", "mine_um", "energy_hz", "width_x_um"]


def test_a_map_puts_each_value_in_its_place():
    axes = drawn(["a.up=2,1", "a.along=30,10,20"], lambda _, up, along: float(up) + float(along))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a.along", "a.up")
    assert axes.collections[0].get_array().tolist() == [[11, 21, 31], [12, 22, 32]]


def test_the_way_up_and_the_way_down_are_two_curves():
    curves = {line.get_label(): line.get_xydata().tolist() for line in drawn("a.b=0:2,1:0", lambda n, _: n).lines}
    assert curves == {"rising": [[0, 0], [1, 1], [2, 2]], "falling": [[2, 2], [1, 3], [0, 4]]}


def test_words_get_a_place_each_and_seeds_an_error_bar():
    axes = drawn(["a.seed=1,3", r"a.b=free,$\x$"], lambda n, seed, _: n % 2 + float(seed))
    assert [label.get_text() for label in axes.get_xticklabels()] == ["free", r"\$\x\$"]
    assert np.array(axes.collections[0].get_segments()).tolist() == [[[0, 1], [0, 3]], [[1, 2], [1, 4]]]
