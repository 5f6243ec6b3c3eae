"""Compiling and running rotating.xmds with Debian's XMDS2."""

import re
import string
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from parbec.core.arrays import Array
from parbec.spectral.box import Box
from tools import ROOT
from tools.launching import call

SCRIPT = Path(__file__).with_name("rotating.xmds")


def install(folder: Path) -> str:
    """Install XMDS2 if need be, let it probe the compiler and libraries, and return its version."""
    call(ROOT / "scripts/apt-install", "xmds2", cwd=folder)
    if not (Path.home() / ".xmds/waf_configure").exists():
        call("xmds2", "--configure", cwd=folder)
    return call("dpkg-query", "--show", "--showformat=${Version}", "xmds2", cwd=folder).partition("+")[0]


def build(folder: Path, box: Box, algorithm: str, control: str, parameters: Mapping[str, float]) -> None:
    """`control` is the XML that gives the steps or the tolerance, which XMDS2 fixes when it compiles."""
    fields = {"algorithm": algorithm, "control": control}
    dipolar = bool(parameters["lambda"])
    fields |= {"dipoles": "dipoles" * dipolar, "dipolar_potential": "+ dipolar.Re()" * dipolar}
    for name, axis, side in zip("xyz", box.axes, box.size, strict=True):
        fields |= {f"{name}_points": str(len(axis)), f"{name}_domain": f"({axis[0]}, {axis[0] + side})"}
    folder.mkdir()
    (folder / SCRIPT.name).write_text(string.Template(SCRIPT.read_text()).substitute(parameters, **fields))
    call("xmds2", SCRIPT.name, cwd=folder)


def run(folder: Path, first: Array) -> tuple[float, Array]:
    """The seconds spent integrating, and the last state."""
    first.tofile(folder / "first.bin")
    seconds = re.findall(r"^seconds (\S+)", call(folder / SCRIPT.stem, cwd=folder), re.MULTILINE)[0]
    return float(seconds), np.fromfile(folder / "last.bin", complex).reshape(first.shape)
