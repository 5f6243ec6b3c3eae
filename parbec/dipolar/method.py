"""The choice of a dipolar solver."""

from typing import NamedTuple

from parbec.core import values
from parbec.core.errors import InputError
from parbec.spectral.box import Box

SOLVERS = ("free", "dirichlet", "periodic", "cutoff")


class Method(NamedTuple):
    """A dipolar solver, by its name in SOLVERS, and its parameters."""

    solver: str
    thickness: float  # the epsilon of the SAM, and zero for the SDM and in 3D
    cutoff_radius: float

    @classmethod
    def checked(cls, box: Box, solver: str, thickness: float, radius: float | None) -> "Method":
        """A validated method. The default cut-off radius is half the shortest side of the box."""
        solver = values.choice(solver, "dipole_solver", SOLVERS)
        if solver == "dirichlet" and thickness:
            problem = "the SAM kernel solves no Poisson equation, so it has no boundary condition to set"
            raise InputError(f'{problem}; use "free", or the SDM', "dipole_solver")
        if box.repeats and solver in ("dirichlet", "cutoff"):
            problem = f'"{solver}" hides the images along {" and ".join(box.repeats)}, where the cloud repeats'
            raise InputError(f'{problem}; use "free"', "dipole_solver")
        if radius is not None:
            radius = values.positive(radius, "cutoff_radius")
            if solver != "cutoff":
                raise InputError('applies only with dipole_solver = "cutoff"; set that, or remove it', "cutoff_radius")
            if radius > max(box.size):
                problem = "is longer than the box, so it cuts off no periodic image"
                raise InputError(f"{problem}; shorten it", "cutoff_radius")
        return cls(solver, thickness, radius or min(box.size) / 2)
