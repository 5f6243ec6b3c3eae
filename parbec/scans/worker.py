"""A group of ranks at work. It takes the next free chain of points until none is left, so no group waits its turn."""

import contextlib
import dataclasses
import gc
import hashlib
import io
import json
import math
import time
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from parbec.case.case import Case
from parbec.case.settings import Settings
from parbec.core.errors import InputError, ParbecError, Stopped
from parbec.io import files
from parbec.io.reader import open_run
from parbec.io.run_folder import RunFolder
from parbec.parallel.collective import on_root
from parbec.runner.log import Log, clock_time
from parbec.runner.run import run
from parbec.runner.stopping import StopRules
from parbec.scans import continuation
from parbec.scans.plan import Plan, Point
from parbec.scans.scan_folder import FAILED, FINISHED, REFUSED, Outcome, ScanFolder

SECONDS_TO_BEGIN = (
    30.0  # a run cannot stop while it is set up, so none is begun with less time left, unless it is short
)


@dataclasses.dataclass
class Worker:
    plan: Plan
    cases: Sequence[Settings | InputError]
    folder: ScanFolder
    comm: MPI.Intracomm
    rules: StopRules
    deadline: float  # on this rank's monotonic clock
    log: Log
    _last_seconds: float | None = None  # that the last run took

    def work(self) -> ParbecError | None:
        """Returns what has ended it early: a request to stop, or a file that cannot be written."""
        try:
            for chain in self.plan.chains:
                if on_root(self.comm, lambda: self.folder.claim(chain[0])):  # noqa: B023
                    self._follow(chain)
        except ParbecError as error:
            if self.comm.rank == 0:
                with contextlib.suppress(OSError):
                    self._stop_sign.touch()
            return error
        return None

    @property
    def _stop_sign(self) -> Path:
        return self.folder.scratch / "stop"

    def _follow(self, chain: list[Point]) -> None:
        before = None
        for point in chain:
            outcome = self._settle(point, before)
            if outcome.status == FINISHED:
                before = outcome

    def _settle(self, point: Point, before: Outcome | None) -> Outcome:
        """Run a point, unless it has already ended with these settings and from this start."""
        settings, earlier = self.cases[point.number], on_root(self.comm, lambda: self.folder.outcome(point))
        if isinstance(settings, InputError):
            return on_root(self.comm, lambda: self._conclude(point, Outcome(REFUSED, str(settings)), earlier))
        begun = Outcome(settings=_digest(settings), origin=_digest([before.origin, before.state]) if before else "")
        if earlier.status in (FINISHED, FAILED) and (earlier.settings, earlier.origin) == (
            begun.settings,
            begun.origin,
        ):
            return earlier
        self._stop_if_asked()
        began, heard = time.monotonic(), io.StringIO()
        try:
            case_path = on_root(self.comm, lambda: self._prepare(point, settings, before, earlier, begun))
            left = max(self.deadline - time.monotonic(), 1e-9) if self.deadline < math.inf else None
            with contextlib.redirect_stderr(heard):  # its run.log has them, and here they would not name their point
                run(case_path, output=self.folder.path / point.name, walltime=left, quiet=True, comm=self.comm)
            outcome = dataclasses.replace(begun, status=FINISHED)
        except (Stopped, files.WriteError):
            raise
        except ParbecError as error:
            status = REFUSED if isinstance(error, InputError) else FAILED
            outcome = dataclasses.replace(begun, status=status, problem=str(error))
        gc.collect()  # the next run needs the memory of this one's fields
        seconds = time.monotonic() - began
        if outcome.status != REFUSED:
            self._last_seconds = seconds
        note = f" in {clock_time(seconds)}"
        if count := heard.getvalue().count("parbec: warning: "):
            note += f", with {count} warning{'s' * (count > 1)} in its run.log"
        return on_root(self.comm, lambda: self._conclude(point, outcome, earlier, note))

    def _stop_if_asked(self) -> None:
        """The first run of a sitting is always begun, so that even the shortest sittings get somewhere."""
        if self._last_seconds is None:
            return
        reason = self.rules.reason(min(self._last_seconds, SECONDS_TO_BEGIN))
        if self.comm.rank == 0 and self._stop_sign.exists():
            reason = reason or "another group of ranks has stopped"
        if reason := max(self.comm.allgather(reason)):
            raise Stopped(f"stopped between two points, because {reason}; run the same command to go on")

    def _prepare(
        self, point: Point, settings: Settings, before: Outcome | None, earlier: Outcome, begun: Outcome
    ) -> Path:
        if before:
            settings = continuation.continued(settings, self.folder.path / before.state, self.plan.keys[-1])
        own = RunFolder(self.folder.path / point.name)
        is_stale = earlier.settings and earlier.origin != begun.origin
        if is_stale or (earlier.status == FAILED and not own.checkpoints()):
            with files.writing_to(own.path):
                own.remove_results()
        self.folder.record(point, begun)
        files.write_text(path := self.folder.scratch / f"{point.name}.toml", Case(settings).to_toml())
        return path

    def _conclude(self, point: Point, outcome: Outcome, earlier: Outcome, note: str = "") -> Outcome:
        if outcome.status == FINISHED:
            own = self.folder.path / point.name
            if state := continuation.state_to_hand_on(own):
                outcome = dataclasses.replace(outcome, state=str(state.relative_to(self.folder.path.absolute())))
            self.log.say(f"{point}: {open_run(own).verdict or FINISHED}{note}")
        elif outcome.status == REFUSED and earlier.status == FINISHED and outcome.origin == earlier.origin:
            self.log.warn(f"{point} keeps its earlier result: {outcome.problem}")
            outcome = earlier
        else:
            self.log.say(f"{point}: {outcome.status}: {outcome.problem}")
        self.folder.record(point, outcome)
        return outcome


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
