"""What a solver provides to the simulation loop."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from parbec.core.arrays import Array
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel.collective import anywhere
from parbec.physics.wavefunction import Wavefunction

Poll = Callable[[], object]  # asked after each step or iteration; true on any rank interrupts the solver
State = dict[str, Any]  # JSON values, which are stored in checkpoints


class Solver:
    """Work on `psi` that can be interrupted, saved and taken up again. All methods are collective.

    A solver takes time steps, or else iterates at a fixed time. An iterative one provides `_iterate`, and has a
    `status`: a few words on how far it has come. Once finished, one that finds frequencies has `frequency_errors`:
    for each axis, their worst relative error from the "edge" of the box, and from the "tail" of the spectrum.
    """

    method = ""  # the name of an iterative one, for messages
    changes_psi = True  # and so needs a check by the error monitor

    def __init__(self, psi: Wavefunction, hamiltonian: Hamiltonian) -> None:
        self.psi, self.hamiltonian = psi, hamiltonian
        self._iterations, self._done, self.status = self._iterate(), False, ""
        self.frequency_errors: dict[str, list[float]] = {}

    @property
    def finished(self) -> bool:
        return self._done

    def advance(self, end: float, poll: Poll) -> bool:
        """Do some of the work, but go no further than the time `end`. Returns whether `poll` interrupted it."""
        for status in self._iterations:
            self.status = status
            if anywhere(self.psi.grid.comm, poll()):
                return True
        self._done = True
        return False

    def run(self, poll: Poll = lambda: False) -> bool:
        """Advance until finished, which gives True, or until interrupted."""
        while not (self.finished or self.advance(math.inf, poll)):
            pass
        return self.finished

    def state_changed(self) -> None:
        """psi, or a term, has been changed by other means than the equation."""

    def state(self) -> State:
        """What `restore` needs besides psi and `fields`."""
        return {}

    def fields(self) -> dict[str, Array]:
        """This rank's blocks of the arrays that `restore` needs. Each is shaped like `psi.stack`."""
        return {}

    def restore(self, state: Mapping[str, Any], fields: dict[str, Array]) -> None:
        """Take up saved work, before any `advance`. psi holds its saved values. The fields may be used up."""

    def _iterate(self) -> Iterator[str]:
        """Do all the work, yielding the status after each iteration."""
        return iter(())
