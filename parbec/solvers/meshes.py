"""The meshes that a search moves through."""

from collections.abc import Callable

from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid

Refit = Callable[[Wavefunction, Hamiltonian], Grid | None]


def on_grid(hamiltonian: Hamiltonian, grid: Grid) -> Hamiltonian:
    return Hamiltonian(grid, hamiltonian.equation._model)
