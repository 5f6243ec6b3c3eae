"""What a run says, on the screen and in run.log."""

import contextlib
import math
import os
import shutil
import sys
import time
from pathlib import Path
from typing import TextIO

from parbec.io import files

BAR_WIDTH = 24
REDRAW_SECONDS = 0.2
LINE_SECONDS = (5.0, 600.0)  # plain lines of progress come at first often, and in a long run seldom


def clock_time(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


def on_terminal() -> bool:
    """Whether a person sees the output. Open MPI gives its ranks a terminal even if its own output goes to a file."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ or not sys.stdout.isatty():
        return sys.stdout.isatty()
    with contextlib.suppress(OSError):
        process, own = str(os.getppid()), os.readlink("/proc/self/fd/1")
        while (output := os.readlink(f"/proc/{process}/fd/1")) == own:  # a wrapper between us and the launcher
            process = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1]
        return output.startswith(("/dev/pts/", "/dev/tty"))
    return False


class Log:
    """The log of a run. All ranks may call it, and one `speaks`. A failure to write never stops a run."""

    def __init__(self, speaks: bool, quiet: bool) -> None:
        self._speaks, self._quiet = speaks, quiet
        self._draws = speaks and not quiet and on_terminal()
        self._bar_showing = False
        self.warns, self.warnings = True, 0  # whether warnings are printed, and how many there were
        self._path: Path | None = None
        self._held: list[str] = []
        self.begin_stage()

    def open(self, path: Path) -> None:
        """Start keeping lines in a file, those said so far included."""
        self._path = path
        self.keep("\n".join(self._held))

    def keep(self, line: str) -> None:
        if self._speaks and self._path is None:
            self._held.append(line)
        elif self._speaks and self._path is not None:
            with contextlib.suppress(files.WriteError):
                files.append_text(self._path, line + "\n")

    def say(self, line: str) -> None:
        self.keep(line)
        if not self._quiet:
            self.clear_bar()
            self._print(line + "\n", sys.stdout)

    def warn(self, message: str) -> None:
        self.keep(f"warning: {message}")
        self.warnings += 1
        if self.warns:
            self.clear_bar()
            self._print(f"parbec: warning: {message}\n", sys.stderr)

    def begin_stage(self) -> None:
        self._began = self._last_line = time.monotonic()
        self._last_drawn = -math.inf

    def shows_progress(self) -> bool:
        """Whether it is time to call `progress`."""
        return self._speaks and any(self._what_is_due(time.monotonic()))

    def _what_is_due(self, now: float) -> tuple[bool, bool]:
        """Whether to draw the bar, and whether to write a line."""
        pause = min(max(LINE_SECONDS[0], (now - self._began) / 10), LINE_SECONDS[1])
        draw = self._draws and now - self._last_drawn >= REDRAW_SECONDS
        return draw, now - self._last_line >= pause or self._last_line == self._began

    def progress(self, status: str, done: float | None = None, at_start: float = 0.0) -> None:
        """Show how far the work is. `done` and `at_start` are fractions of it, if those can be known."""
        now = time.monotonic()
        elapsed, (draw, write) = now - self._began, self._what_is_due(now)
        line = f"{status}  elapsed {clock_time(elapsed)}"
        if done is not None and done > at_start:
            line = f"{int(100 * done):3d}%  {line}  ETA {clock_time(elapsed * (1 - done) / (done - at_start))}"
        if write:
            self._last_line = now
            (self.keep if self._draws else self.say)(line)
        if draw:
            self._last_drawn, self._bar_showing = now, True
            bar = "" if done is None else f"[{'#' * int(BAR_WIDTH * done):-<{BAR_WIDTH}}] "
            self._print(f"\r{(bar + line)[: shutil.get_terminal_size().columns - 1]}\x1b[K", sys.stdout)

    def clear_bar(self) -> None:
        if self._bar_showing:
            self._bar_showing = False
            self._print("\r\x1b[K", sys.stdout)

    def _print(self, text: str, stream: TextIO) -> None:
        if self._speaks:
            with contextlib.suppress(OSError, UnicodeError):
                stream.write(text)
                stream.flush()
