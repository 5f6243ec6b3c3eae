"""Re-converging a state for its BdG modes, since its residual is an error in the squares of their frequencies."""

import math
from collections.abc import Iterator

import numpy as np

from parbec.groundstate.conjugate_gradient import ConjugateGradient
from parbec.groundstate.failures import refuse_collapse
from parbec.model.conservation import ConservedNorms
from parbec.model.equation import Equation
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import reduced
from parbec.physics.wavefunction import Wavefunction

_TIGHTER, _TIGHTEST = 1e-3, 1e-12
_PATIENCE = 400  # iterations in which the residual must halve
_REAL = 1e-6  # an imaginary part this small is what the minimisation has left of its initial guess


def reconverge(psi: Wavefunction, hamiltonian: Hamiltonian, tolerance: float) -> Iterator[float]:
    """Relax `psi` in place, well below the modes' tolerance or until it stalls, yielding each residual."""
    cg = ConjugateGradient(psi, hamiltonian, ConservedNorms(hamiltonian.equation.charges(psi.t), psi.masses()))
    cg.begin(hamiltonian, hamiltonian.equation.omega(psi.t))
    best, waited = math.inf, 0
    while cg.residual > max(_TIGHTER * tolerance, _TIGHTEST) and waited < _PATIENCE:
        best, waited = (cg.residual, 0) if cg.residual < best / 2 else (best, waited + 1)
        cg.iterate()
        yield cg.residual
    refuse_collapse(cg.indicators())


def make_real(psi: Wavefunction, equation: Equation) -> None:
    """Make `psi` real, if a change of its global phases can do so. Real modes take half the memory and work."""
    if equation.omega(psi.t):  # the modes are complex anyway, and a square grid gives psi a faint imaginary part
        return
    squares = reduced(psi.grid.comm, [np.dot(values.reshape(-1), values.reshape(-1)) for values in psi.stack])
    if equation.couplings:
        squares[:] = squares.sum()
    aligned = psi.stack * np.expand_dims(np.exp(-0.5j * np.angle(squares)), tuple(range(1, psi.stack.ndim)))
    if psi.grid.integrate(np.sum(aligned.imag**2, axis=0)) < _REAL**2:
        psi.stack[...] = aligned.real
