"""The bundled examples, and the --set options that their headers offer, give valid cases with safe time steps."""

import re
import shlex

import pytest

from parbec.case.bundled import example_names, example_path
from parbec.case.case import Case
from parbec.case.reading import read_settings
from parbec.cli.main import main

OPTION_BLOCK = re.compile(r"(?:^#   --set .*\n)+", re.MULTILINE)


def option_blocks(name):
    """The settings of each indented block of --set options. Those of one block belong together."""
    return [shlex.split(text.replace("#", ""))[1::2] for text in OPTION_BLOCK.findall(example_path(name).read_text())]


def variants(name):
    """No settings, those of each block, and each setting that a sentence of the header offers."""
    in_sentences = re.findall(r"--set '?([^\s']+)", OPTION_BLOCK.sub("", example_path(name).read_text()))
    return [[], *option_blocks(name), *([setting] for setting in in_sentences)]


@pytest.mark.parametrize("name", [name for name in example_names() if name.startswith("paper_")])
def test_an_example_of_the_paper_has_options_for_its_resolution_and_for_3d(name):
    finer, in_3d = (Case(read_settings(example_path(name), settings)) for settings in option_blocks(name))
    assert (finer.box.spacing, finer.stages[0].dt, finer.stages[0].order) == ((1 / 16, 1 / 16), 1e-4, 2)
    assert in_3d.box.dim == 3


@pytest.mark.parametrize("name", example_names())
def test_no_time_step_exceeds_the_one_that_check_recommends(name, capsys):
    path = example_path(name)
    for settings in variants(name):
        assert main(["check", str(path), *(f"--set={setting}" for setting in settings)]) == 0
        recommended = re.search(r"up to dt(?:_ms)?=([\d.e-]*\d)", capsys.readouterr().out)
        for stage in Case(read_settings(path, settings)).stages:
            if stage.dt:
                assert stage.dt * stage.section.units.time_ms <= float(recommended[1]), settings
