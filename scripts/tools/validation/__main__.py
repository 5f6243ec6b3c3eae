"""Rebuild docs/reference/validation.md and its figures. The exit status is 1 if a check fails."""

import argparse
import importlib
import pickle
import platform
import re
import sys
import time
from pathlib import Path

from parbec.parallel.launch import start_mpi
from tools import ROOT
from tools.tables import table
from tools.validation.page import Data, Section, short

SECTIONS = ("references", "published", "dipolar_solvers", "accuracy", "orders", "centre_of_mass", "widths", "lattice")
CACHE = ROOT / "build" / "validation"
HERE = Path(__file__).parent


def processor() -> str:
    """The name of this machine's CPU."""
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.machine()


def measured(name: str, again: bool) -> Data:
    """A section's data and core time, from the cache if that has them."""
    path = CACHE / f"{name}.pickle"
    if again or not path.exists():
        print(name, flush=True)
        start = time.process_time()
        data = importlib.import_module(f"tools.validation.{name}").measure()
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps({"data": data, "core_seconds": time.process_time() - start}))
        partial.replace(path)
    return pickle.loads(path.read_bytes())


def report(sections: list[Section], core_seconds: float) -> str:
    """The text of the page."""
    rows = [
        [check.what, short(check.value), short(check.limit), "pass" if check.passed else "**FAIL**"]
        for section in sections
        for check in section.checks
    ]
    opening = f"""# Validation

`scripts/validate` measures every figure here and writes this page, in {core_seconds / 60:.0f} minutes on one core \
({processor()}).
"The paper" is the source of the method, cited in [CITATION.cff](../../CITATION.cff). `parbec example NAME` prints each
example named below. Its comments give its cost, and the options for the paper's resolution or for a 3D run.
Quick tests also check the paper's dynamical laws, in 2D and 3D and on 1 to 4 ranks. They are in `tests/timestepping/`.

The runs here are coarser than the paper's, and each section states its settings. The paper uses the grid spacing
$h = 1/16$ and Strang steps of 1e-4 in the box $`[-16, 16]^2`$, with $h = 1/64$ for the reference solution of its
tables. It uses the `dirichlet` dipolar solver. The runs here use `free`, unless a section says otherwise.

{table(["Check", "Measured", "Limit", "Result"], rows)}
"""
    bodies = [f"## {section.title}\n\n{section.text.strip()}\n" for section in sections]
    return "\n".join([opening, *bodies, (HERE / "paper_faults.md").read_text(encoding="utf-8")])


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="*",
        choices=SECTIONS,
        default=SECTIONS,
        metavar="SECTION",
        help=f"measure these again, and take the rest from build/validation if there: {', '.join(SECTIONS)}",
    )
    wanted = parser.parse_args().only
    if start_mpi().size > 1:
        parser.error("this runs on one rank; start it without mpirun")
    results = {name: measured(name, again=name in wanted) for name in SECTIONS}
    sections = [
        importlib.import_module(f"tools.validation.{name}").describe(results[name]["data"]) for name in SECTIONS
    ]
    page = ROOT / "docs" / "reference" / "validation.md"
    page.write_text(report(sections, sum(result["core_seconds"] for result in results.values())), encoding="utf-8")
    failed = [check for section in sections for check in section.checks if not check.passed]
    for check in failed:
        print(f"FAILED {check.what}: {check.value:.2e}, above {check.limit:.2e}", file=sys.stderr)
    print(f"Wrote {page.relative_to(ROOT)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
