"""The run whose traffic is counted: `python -m tools.projection.steps N M` takes N steps on slabs and M on pencils."""

import sys

from mpi4py import MPI

from parbec import Grid, Model, Wavefunction, evolve
from parbec.parallel import layout
from parbec.spectral import plans
from tools.projection.check import SIDE, trials

DT = 1 / 128


def main() -> None:
    # Shared FFTW wisdom varies in length, and all but the steps must send the same in every launch.
    plans._export_wisdom = bytes
    for (ranks, *sizes), steps in zip(trials(MPI.COMM_WORLD.size), sys.argv[1:], strict=True):
        layout.EXCHANGE_BYTES, layout.DIRECT_BYTES = sizes
        psi = Wavefunction(Grid(points=[SIDE] * 3, size=[16] * 3, ranks=ranks))
        psi.values[...] = 1
        psi.imprint("exp(-(x**2 + y**2 + z**2) / 2)")
        evolve(psi, Model(omega=0.7, trap=[1, 1.1, 2], kappa=100), until=int(steps) * DT, dt=DT)


if __name__ == "__main__":
    main()
