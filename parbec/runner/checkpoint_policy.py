"""Between steps: is it time for a checkpoint, or to stop?"""

import math
import time
from collections.abc import Callable

from parbec.core.errors import Stopped
from parbec.parallel.collective import largest, on_root
from parbec.runner.log import Log
from parbec.runner.stopping import StopRules, leave_marker
from parbec.spectral.grid import Grid

ASSUMED_BYTES_A_SECOND = 200e6  # until the first checkpoint has been timed
SAFETY = 2.0  # a file system may be slower next time


class CheckpointPolicy:
    def __init__(self, grid: Grid, rules: StopRules, log: Log, checkpoint_minutes: float) -> None:
        self._comm, self._rules, self._log = grid.comm, rules, log
        self._interval = 60 * checkpoint_minutes
        self._checkpoint_seconds = 16 * math.prod(grid.points) / ASSUMED_BYTES_A_SECOND
        self._longest_step = 0.0  # with the output that followed it
        self._last_checkpoint = time.monotonic()
        self._last_poll: float | None = None

    def wants_pause(self) -> bool:
        """This rank's own view, after a step. The solver pauses if any rank wants to."""
        now = time.monotonic()
        if self._last_poll is not None:
            self._longest_step = max(self._longest_step, now - self._last_poll)
        self._last_poll = now
        return bool(self._reason()) or (self._comm.rank == 0 and now - self._last_checkpoint >= self._interval)

    def save(self, write: Callable[[], None], where: str) -> None:
        began = time.monotonic()
        write()
        self._last_checkpoint, self._last_poll = time.monotonic(), None
        self._checkpoint_seconds = self._last_checkpoint - began
        self._log.keep(f"checkpoint {where}, written in {self._checkpoint_seconds:.2f} s")

    def pause(self, write: Callable[[], None], where: str) -> None:
        """Write a checkpoint, and then stop all ranks if any has a reason to."""
        reason = self._reason()
        self.save(write, where)
        reason = reason or self._reason()
        knows = int(largest(self._comm, self._comm.rank if reason else -1))
        if knows >= 0:
            reason = self._comm.bcast(reason, root=knows)
            on_root(self._comm, leave_marker)  # before any rank exits, which may get the others killed
            raise Stopped(f"stopped with a checkpoint {where}, because {reason}; run the same command to go on")

    def _reason(self) -> str:
        return self._rules.reason(self._longest_step + SAFETY * self._checkpoint_seconds)
