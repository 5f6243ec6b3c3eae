"""A group of ranks at work. It takes the next free chain of points until none is left, so no group waits its turn."""

import contextlib
import dataclasses
import gc
import hashlib
import json
import time

from mpi4py import MPI

from parbec.case.case import Case
from parbec.case.reading import read_settings
from parbec.case.settings import Settings
from parbec.core.errors import InputError, ParbecError, Stopped
from parbec.io import files
from parbec.io.reader import open_run
from parbec.io.run_folder import FAILED, FINISHED, RunFolder
from parbec.parallel.collective import on_root
from parbec.runner.log import Log, clock_time
from parbec.runner.run import keeping_users_errors_apart
from parbec.runner.session import Session
from parbec.runner.stopping import StopRules
from parbec.scans import continuation
from parbec.scans.point_cases import PointCases
from parbec.scans.points import ConvergencePlan, Point
from parbec.scans.scan_folder import REFUSED, Outcome, ScanFolder

# A run cannot stop while it is set up, so none is begun with less time left, unless it is short.
SECONDS_TO_BEGIN = 30.0


@dataclasses.dataclass
class Worker:
    """One group of ranks in a scan session."""

    cases: PointCases
    folder: ScanFolder
    comm: MPI.Intracomm
    rules: StopRules
    log: Log
    _last_seconds: float | None = None  # that the last run took

    def work(self) -> ParbecError | None:
        """Run chains until none is left. Returns what ended that early: a request to stop, or a failure to write."""
        try:
            for chain in self.cases.plan.chains:
                if on_root(self.comm, lambda: self.folder.claim(chain[0])):  # noqa: B023
                    before = None
                    for point in chain:
                        outcome = self._run_point(point, before)
                        before = outcome if outcome.status == FINISHED else before
        except ParbecError as error:
            if self.comm.rank == 0:
                with contextlib.suppress(OSError):
                    self.folder.stop_sign.touch()
            return error
        return None

    def _run_point(self, point: Point, before: Outcome | None) -> Outcome:
        """Run a point, unless it has already ended with these settings and from this start."""
        earlier, plugin = on_root(self.comm, lambda: self.folder.outcome(point)), self.cases.plugin
        if invalid := self.cases.errors.get(point.number):
            return on_root(self.comm, lambda: self._conclude(point, Outcome(REFUSED, str(invalid)), earlier))
        settings = self.cases.settings[point.number]
        # The refinements of a convergence study follow from its first run, and change if an automatic grid grows later.
        derived = point.values if isinstance(self.cases.plan, ConvergencePlan) else None
        origin = [before.origin, before.state] if before else derived
        begun = Outcome(settings=_digest(settings), origin=_digest(origin) if origin else "")
        same = (earlier.settings, earlier.origin) == (begun.settings, begun.origin)
        if same and earlier.status in (FINISHED, FAILED):
            return earlier
        self._stop_if_asked()
        began, session = time.monotonic(), None
        try:
            prepared = on_root(self.comm, lambda: self._prepare(point, before, earlier, begun))
            with keeping_users_errors_apart():
                case, folder = Case(prepared, plugin.fresh()), RunFolder(self.folder.path / point.name, in_scan=True)
                session = Session(case, folder, self.comm, self.rules, quiet=True, strict=False)
                session.log.warns = False  # its run.log has the warnings, and here they would not name their point
                session.run()
            outcome = dataclasses.replace(begun, status=FINISHED)
        except (Stopped, files.WriteError):
            raise
        except ParbecError as error:
            status = REFUSED if isinstance(error, InputError) else FAILED
            problem = str(error)
            if before and isinstance(error, InputError) and error.key == "initial.file":  # which the user never gave
                problem = f"--continue cannot start from the point before: {error.problem}"
            outcome = dataclasses.replace(begun, status=status, problem=problem)
        count, session = session.log.warnings if session else 0, None
        gc.collect()  # the next run needs the memory of this one's fields
        seconds = time.monotonic() - began
        if outcome.status != REFUSED:
            self._last_seconds = seconds
        note = f" in {clock_time(seconds)}"
        if count:
            note += f", with {count} warning{'s' * (count > 1)} in its run.log"
        return on_root(self.comm, lambda: self._conclude(point, outcome, earlier, note))

    def _stop_if_asked(self) -> None:
        """Raise Stopped between points, but never before the first, so that even the shortest sessions progress."""
        if self._last_seconds is None:
            return
        reason = self.rules.reason(min(self._last_seconds, SECONDS_TO_BEGIN))
        if self.comm.rank == 0 and self.folder.stop_sign.exists():
            reason = reason or "another group of ranks has stopped"
        if reason := max(self.comm.allgather(reason)):
            raise Stopped(f"stopped between two points, because {reason}; run the same command to go on")

    def _prepare(self, point: Point, before: Outcome | None, earlier: Outcome, begun: Outcome) -> Settings:
        """The settings to run a point with. Results that it cannot resume from are removed."""
        settings = self.cases.settings[point.number]
        if before:
            settings = continuation.continued(settings, self.folder.path / before.state, self.cases.plan.keys[-1])
        own = RunFolder(self.folder.path / point.name)
        is_stale = earlier.settings and earlier.origin != begun.origin
        if is_stale or (earlier.status == FAILED and not own.checkpoints()):
            with files.writing_to(own.path):
                own.remove_results()
        self.folder.record(point, begun)
        return read_settings(settings, plugin=self.cases.plugin) if before else settings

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
