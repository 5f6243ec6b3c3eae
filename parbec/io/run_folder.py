"""A run's folder: the names in it, which of them are parbec's own, and its lock. Only rank 0 touches it this way."""

import contextlib
import errno
import fcntl
import json
import os
import re
from pathlib import Path

from parbec.core.errors import InputError
from parbec.io import files
from parbec.io.stored_modes import FIELDS, OLD_CHECKPOINT, TABLE

CASE_HEADER = "# Written by parbec: the case as run, with its defaults filled in.\n"
# The files of `parbec plot`.
_IMAGES = ("observables", "ground_state", "snapshot", "excitations", "modes", "time_of_flight")
PICTURES = [*(f"{name}.png" for name in _IMAGES), "animation.gif", "vortex_lines.xdmf", "vortex_lines.h5"]
FINISHED, UNFINISHED, FAILED = "finished", "unfinished", "failed"
_LOG_HEADER = re.compile(rb"parbec \d\S* started ")
_SNAPSHOT = re.compile(r"psi_(\d{6,})\.h5(\.part)?")


def snapshot_name(index: int) -> str:
    """The path of a snapshot within the run's folder."""
    return f"snapshots/psi_{index:06d}.h5"


class RunFolder:
    """The paths of a run's files. `removal` tells the user how to discard the run; a scan has no --overwrite."""

    def __init__(self, path: Path, in_scan: bool = False) -> None:
        self.path, self.removal = path, f"remove {path}" if in_scan else "add --overwrite"
        self.case = path / "case.toml"
        self.log = path / "run.log"
        self.csv = path / "observables.csv"
        self.observables = path / "observables.h5"
        self.xdmf = path / "snapshots.xdmf"
        self.snapshots = path / "snapshots"
        self.plots = path / "plots"
        self.ground_state = path / "ground_state.h5"
        self.checkpoint = path / "checkpoint.h5"
        self.previous_checkpoint = path / "checkpoint.previous.h5"
        self._status = path / ".parbec.status"
        self._lock_path = path / ".parbec.lock"
        self._lock: int | None = None
        self.can_lock = True

    def checkpoints(self) -> list[Path]:
        """Those that exist, the newest first."""
        return [path for path in (self.checkpoint, self.previous_checkpoint) if os.path.lexists(path)]

    def results(self) -> list[Path]:
        """The finished files that bear the names of results. A removal in this order never leaves half a run."""
        snapshots = [path for path in self._snapshot_files() if path.suffix != files.PART]
        return [*filter(os.path.lexists, self._result_names()), *snapshots]

    def is_reserved(self, path: Path) -> bool:
        """Whether a run here may replace or remove the file at `path`."""
        return os.path.realpath(path) in map(os.path.realpath, self.results())

    def has_own_case(self) -> bool:
        return _beginning(self.case).startswith(CASE_HEADER.strip().encode())

    def has_own_log(self) -> bool:
        return bool(_LOG_HEADER.match(_beginning(self.log)))

    def remove_results(self) -> None:
        """Remove a run, with its pictures. Where parbec has never run, a file of such a name is someone else's."""
        pictures = [self.plots / name for name in PICTURES] if self.has_own_case() or self.has_own_log() else []
        for path in [*filter(Path.is_file, pictures), *self.results()]:
            path.unlink()

    def remove_leftovers(self, snapshots_kept: int) -> None:
        """Remove what a killed run was writing, and the snapshots that came after its checkpoint."""
        for path in self._result_names():
            files.discard_part(path)
        for path, index in self._snapshot_files().items():
            if index >= snapshots_kept or path.suffix == files.PART:
                path.unlink()

    def set_status(self, status: str, problem: str = "") -> None:
        """Record how the run stands. A full disk, which may be the problem, leaves the earlier status."""
        with contextlib.suppress(files.WriteError):
            files.write_text(self._status, json.dumps({"status": status, "problem": problem}))

    def status(self) -> tuple[str, str]:
        """FINISHED, UNFINISHED or FAILED, and what keeps the run from being finished."""
        with contextlib.suppress(OSError, ValueError, KeyError):
            stored = json.loads(self._status.read_bytes())
            return stored["status"], stored["problem"]
        if not self.has_own_log():
            return UNFINISHED, "it has not begun; see the job's log"
        # Releases 1.0 and 1.1 recorded it only in the last line of their log.
        last = self.log.read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2]
        if last.startswith(("Finished in", "This run has already finished")):
            return FINISHED, ""
        return (FAILED, last[7:]) if last.startswith("error: ") else (UNFINISHED, f"its run.log ends with: {last}")

    def lock(self, create: bool) -> None:
        """Keep other runs out until `unlock`, or until this process dies, however it dies.

        Without `create` nothing is changed, and a folder that no run has ever locked stays unlocked.
        """
        if self._lock is not None or not (create or self._lock_path.exists()):
            return
        in_use = InputError(f"{self.path} is in use by a run that is still going; stop it, or choose another --output")
        try:
            self._lock = os.open(self._lock_path, os.O_RDWR | (os.O_CREAT | os.O_EXCL if create else 0), 0o666)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (FileExistsError, BlockingIOError):  # in the first case, a run has come since we looked at the folder
            raise in_use from None
        except OSError as error:
            if self._lock is None or error.errno not in (errno.ENOLCK, *files.UNSUPPORTED):
                raise
            self.can_lock = False

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _result_names(self) -> list[Path]:
        own = [self.previous_checkpoint, self.checkpoint, self.csv, self.xdmf, self.ground_state, self.observables]
        return own + [self.path / name for name in (OLD_CHECKPOINT, FIELDS, TABLE)]

    def _snapshot_files(self) -> dict[Path, int]:
        names = sorted(os.listdir(self.snapshots)) if self.snapshots.is_dir() else []
        return {self.snapshots / name: int(match[1]) for name in names if (match := _SNAPSHOT.fullmatch(name))}


def _beginning(path: Path) -> bytes:
    if path.is_file():
        with contextlib.suppress(OSError), path.open("rb") as file:
            return file.read(200)
    return b""
