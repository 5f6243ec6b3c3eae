"""Reasons to stop early: a signal, the wall time, or the end of the SLURM job."""

import contextlib
import math
import os
import re
import signal
import subprocess
import threading
import time
from pathlib import Path
from typing import Any

from parbec.core.errors import InputError
from parbec.core.values import positive, shown

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
SLURM_MARGIN = 60.0  # seconds, or a tenth of the job if that is less, kept for exiting and requeueing


def parse_duration(text: str) -> float | None:
    """The seconds in a time written as SLURM takes it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    match = re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9}(?::\d{1,9}){0,2}(?:\.\d{1,9})?)", text.strip(), re.ASCII)
    if not match:
        return None
    parts = [float(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))


def walltime_seconds(walltime: str | float | None) -> float:
    if walltime is None:
        return math.inf
    if not isinstance(walltime, str):
        return positive(walltime, "walltime")
    seconds = parse_duration(walltime)
    if not seconds:
        problem = f"must be a time above zero, such as 23:50:00 or 2-12:00:00, not {shown(walltime)}"
        raise InputError(problem, "--walltime")
    return seconds


def slurm_seconds_left() -> float:
    """Infinite outside a job, and where SLURM does not say."""
    end, job = os.environ.get("SLURM_JOB_END_TIME", ""), os.environ.get("SLURM_JOB_ID", "")
    if end.isdecimal() and int(end):
        return int(end) - time.time()
    if job.isdecimal():  # SLURM before 23.02 sets no end time
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            command = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
            answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=20)
            for line in answer.stdout.splitlines():  # the last job of an array shares its number with the whole array
                number, _, left = line.strip().partition(" ")
                if number == job and (seconds := parse_duration(left)) is not None:
                    return seconds
    return math.inf


def leave_marker() -> None:
    """Tell a job script that the run stopped with a checkpoint. The exit status may not get through the launcher."""
    if path := os.environ.get("PARBEC_STOP_MARKER"):
        with contextlib.suppress(OSError):
            Path(path).touch()


class StopRules:
    """What this rank alone knows about stopping. The ranks act on it together, between steps."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._signal = ""
        self._deadline = math.inf, ""  # a time, and what comes then
        self._handlers: dict[int, Any] = {}

    def listen(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                self._handlers.setdefault(number, signal.signal(number, self._note))

    def close(self) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def set_deadline(self, walltime: float) -> None:
        left = slurm_seconds_left()
        job_end = time.monotonic() + (left - min(SLURM_MARGIN, left / 10))
        own_end = self._began + walltime
        self._deadline = min((own_end, "the wall time is nearly up"), (job_end, "the SLURM job is about to end"))

    def reason(self, seconds_needed: float) -> str:
        """Why to stop now, if going on and then stopping would take `seconds_needed`. Empty if there is no reason."""
        deadline, event = self._deadline
        return self._signal or (event if time.monotonic() + seconds_needed >= deadline else "")

    def _note(self, number: int, _frame: object) -> None:
        self._signal = f"{signal.Signals(number).name} was received"
        if number == signal.SIGINT:  # a second Ctrl-C does not wait for the checkpoint
            signal.signal(number, signal.default_int_handler)
