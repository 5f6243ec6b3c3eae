"""Every term's linearisation against a finite difference of its action, and Bloch waves against a longer box."""

import numpy as np
import pytest

from parbec import Grid, InputError, Model, Term, Wavefunction
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.hessian import Hessian
from parbec.model.model import TERMS
from parbec.terms.base import Coupling
from tests.support import plain


class Entropy(Term):
    name = "entropy"

    def potential(self, psi):
        return np.log1p(30 * psi.density())


class Spread(Term):
    name = "spread"

    def potential(self, psi):
        y = psi.coordinates()[1]
        return y**2 * psi.grid.integrate(y**2 * psi.density())


PAIR = {"components": {"a": {"share": 0.6}, "b": {"moment": -0.6}}}
DIPOLES = {"eta": -70, "dipole_axis": (1, 2, 2)}
MODELS = [
    {"omega": 0.7, "trap": (1, 1.3, 2), "potential": "x*y + sin(t + y)"},
    {"beta": "30 + 10*t", "lhy": 200},
    *[DIPOLES | {"dipole_solver": solver} for solver in ("free", "periodic", "cutoff", "dirichlet")],
    {"terms": [Entropy(), Spread()]},
    PAIR | DIPOLES | {"beta": [[30, 12], [12, 20]], "rabi": 1.5, "detuning": 0.4},
    PAIR | {"kappa": [[90, -50], [-50, 60]], "lambda_": 40, "lhy_atoms": 20},
    {"spin": 1, "beta_spin": -25, "zeeman_linear": 0.3, "zeeman_quadratic": 0.5},
]


def action(hamiltonian, psi, stack):
    moved = psi.copy()
    moved.stack[...] = stack
    result, potential = np.empty_like(stack), np.empty(stack.shape)
    hamiltonian.apply_derivatives(stack, hamiltonian.equation.omega(psi.t), result)
    hamiltonian.potential_energy(moved, potential, result)
    return result + potential * stack, potential


def applied(hessian, *waves):
    out = np.empty_like(waves)
    hessian.apply(np.array(waves), out)
    return out


def test_every_term_is_linearised(make_grid):
    grid = make_grid((12, 10, 9), (8, 7, 6))
    x, y, z = grid.local_axes()
    met = set()
    for arguments in MODELS:
        hamiltonian = Hamiltonian(grid, Model(**arguments))
        met |= {type(term) for term in hamiltonian.terms + hamiltonian.equation.couplings}
        psi = Wavefunction(grid, hamiltonian.equation.names)
        psi.stack[...] = [plain.cloud(x - 0.4 * j, y, z) * np.exp(0.5j * j * y) for j in range(len(psi.stack))]
        psi.normalise()
        psi.t, psi.angle = 0.4, 0.3
        change = np.array([(0.5 + 0.3j * x + 0.1 * (j + y) * z) * part for j, part in enumerate(psi.stack)])
        hessian, step = Hessian(psi, hamiltonian), 1e-5

        ahead, behind = (action(hamiltonian, psi, psi.stack + signed * change)[0] for signed in (step, -step))
        mus = action(hamiltonian, psi, psi.stack)[1] - hessian.potential
        expected = (ahead - behind) / (2 * step) - mus * change
        error = applied(hessian, change)[0] - expected
        # The mixture's table and the spline through it differ between the knots.
        limit = 1e-5 if "lhy_atoms" in arguments else 1e-8
        assert grid.overlap(error, error) < limit**2 * grid.overlap(expected, expected), arguments

        # Two waves are the parts that turn either way with the phase of a change.
        other = np.roll(change, 1, axis=-1)
        first, second = applied(hessian, change, other)
        error = applied(hessian, np.exp(0.7j) * change + np.exp(-0.7j) * other)[0]
        error -= np.exp(0.7j) * first + np.exp(-0.7j) * second
        assert grid.overlap(error, error) < 1e-16 * grid.overlap(first, first), arguments
    assert met >= {kind for kind in TERMS if kind.is_potential or issubclass(kind, Coupling)}


@pytest.mark.parametrize(
    ("points", "repeats", "arguments"),
    [
        ((8, 16, 18), "x", {"lhy": 50, "terms": [Entropy()]}),
        ((16, 18, 8), "z", {"omega": 0.4}),
        ((8, 8, 18), "xy", {}),
        ((8, 16, 18), "x", {"dipole_solver": "periodic"}),
        ((8, 20), "x", {"reduction": "sam", "epsilon": 0.4}),
        ((8, 8), "xy", {}),
    ],
)
def test_a_bloch_wave_is_a_wave_of_a_longer_box(make_grid, whole, points, repeats, arguments):
    repeating = np.array([name in repeats for name in "xyz"[: len(points)]])
    size, cells = np.where(repeating, 2.0, 9.0), np.where(repeating, 3, 1)
    bloch, ranks = repeating * np.array([1, -1, 1][: len(points)]) * 2 * np.pi / 6, make_grid(points, size).ranks
    model, results = Model(beta=20, **DIPOLES, **arguments), []
    for longer in (False, True):
        box = {"points": points * cells**longer, "size": size * cells**longer}
        grid = Grid(**box, repeats=list(repeats), ranks=ranks)
        axes, psi = grid.local_axes(), Wavefunction(grid)
        along = np.pi * sum(x for x, on in zip(axes, repeating, strict=True) if on)
        psi.values = np.exp(-sum(x**2 for x, on in zip(axes, repeating, strict=True) if not on) / 2 + 0j)
        psi.values *= 0.2 + 0.05 * np.exp(1j * along)
        first, second = psi.stack * (1 + np.cos(along)), psi.stack * (0.3j + np.sin(along))
        wave = np.exp(1j * sum(q * x for q, x in zip(bloch, axes, strict=True)))
        if longer:
            result = applied(Hessian(psi, Hamiltonian(grid, model)), first * wave + second / wave)[0]
        else:
            parts = applied(Hessian(psi, Hamiltonian(grid, model), bloch.tolist()), first, second)
            result = parts[0] * wave + parts[1] / wave
        middle = tuple(slice(n, 2 * n) if on and longer else slice(n) for n, on in zip(points, repeating, strict=True))
        results.append(whole(grid, result[0])[middle])
        grid.close()
    assert np.abs(results[0] - results[1]).max() < 1e-8 * np.abs(results[1]).max()


def test_a_bloch_wave_refuses_an_own_term_that_acts_at_a_distance():
    grid = Grid(points=(8, 12), size=(2, 8), repeats=["x"])
    psi = Wavefunction(grid)
    psi.values = np.exp(-(grid.local_axes()[1] ** 2))
    with pytest.raises(InputError, match=r"quasi_momenta: .* acts at a distance"):
        Hessian(psi, Hamiltonian(grid, Model(terms=[Spread()])), [0.5, 0])
    grid.close()
