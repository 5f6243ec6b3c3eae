"""The --set options that the examples' headers offer give valid cases."""

import re
import shlex

import pytest

from parbec.case.bundled import example_names, example_path
from parbec.case.case import Case
from parbec.case.reading import read_settings


@pytest.mark.parametrize("name", [name for name in example_names() if name.startswith("paper_")])
def test_an_example_of_the_paper_has_options_for_its_resolution_and_for_3d(name):
    path = example_path(name)
    offered = re.findall(r"(?:^#   --set .*\n)+", path.read_text(), re.MULTILINE)
    finer, in_3d = (Case(read_settings(path, shlex.split(text.replace("#", ""))[1::2])) for text in offered)
    assert (finer.box.spacing, finer.stages[0].dt, finer.stages[0].order) == ((1 / 16, 1 / 16), 1e-4, 2)
    assert in_3d.box.dim == 3
