"""The run whose traffic is counted: `python -m tools.projection.steps N M` takes N steps on slabs and M on pencils."""

import sys

from mpi4py import MPI

from parbec import Grid, Model, Wavefunction
from parbec.model.hamiltonian import Hamiltonian
from parbec.spectral import plans
from parbec.timestepping.integrator import FixedSteps
from tools.projection.check import SIDE, rank_grids

DT = 1 / 128


def main() -> None:
    # Shared FFTW wisdom varies in length, and all but the steps must send the same in every launch.
    plans._export_wisdom = bytes
    for ranks, steps in zip(rank_grids(MPI.COMM_WORLD.size), sys.argv[1:], strict=True):
        psi = Wavefunction(Grid(points=[SIDE] * 3, size=[16] * 3, ranks=ranks))
        psi.values[...] = 1
        psi.imprint("exp(-(x**2 + y**2 + z**2) / 2)")
        model = Model(omega=0.7, trap=[1, 1.1, 2], kappa=100, lambda_=30)
        FixedSteps(psi, Hamiltonian(psi.grid, model), until=int(steps) * DT, dt=DT).run()


if __name__ == "__main__":
    main()
