"""Stopping a run at a chosen point, as a signal would."""

import contextlib
import json

import pytest

from parbec.core.errors import Stopped
from parbec.runner.checkpointer import Checkpointer
from parbec.timestepping.scheduled import Scheduled


@contextlib.contextmanager
def stopped_when(condition):
    """The run in this block must stop with a checkpoint, which it is asked to once `condition(simulation)` holds."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(Checkpointer, "_reason_to_stop", lambda self: "asked" * bool(condition(self._simulation)))
        yield


def status_has(words):
    """A condition on what an iterative solver reports."""
    return lambda simulation: words in simulation.solver.status


class _Pause(Scheduled):
    """The last rank alone interrupts the solver as soon as it can."""

    def __init__(self, simulation):
        self.simulation = simulation

    def interrupts(self):
        comm = self.simulation.psi.grid.comm
        return comm.rank == comm.size - 1

    def is_due(self):
        return self.simulation.interrupted and not self.simulation.finished

    def __call__(self):
        raise Stopped("paused")


def run_to_a_pause(simulation):
    """Advance a little, and return the state as a checkpoint has it, or None at the end."""
    simulation.add(_Pause(simulation))
    try:
        return simulation.run()
    except Stopped:
        return json.dumps(simulation.state())
