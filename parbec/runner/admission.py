"""Deciding whether a case may run in a folder, and from which checkpoint. Rank 0 does this, and changes nothing."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from parbec.case.case import Case
from parbec.case.comparing import changed_physics
from parbec.case.input_files import input_files, inspect_files
from parbec.case.reading import read_settings
from parbec.core.errors import InputError, ParbecError
from parbec.io import files
from parbec.io.checkpoint import Record, read_record
from parbec.io.opening import Damaged
from parbec.io.run_folder import RunFolder

Checkpoints = dict[Path, Record | Damaged]  # each with its small part, or with what is wrong with that


@contextlib.contextmanager
def using(folder: RunFolder) -> Iterator[None]:
    """A folder that cannot be used is bad input, unless it is only that the disk is full."""
    with files.writing_to(folder.path):
        try:
            yield
        except OSError as error:
            if error.errno in files.NO_SPACE:
                raise
            raise _unusable(folder, error.strerror or str(error)) from None


def admit(case: Case, folder: RunFolder, overwrite: bool) -> Checkpoints:
    """The checkpoints to try, the newest first. With none, the run starts from the beginning."""
    with using(folder):
        _check_writable(folder)
        folder.lock(create=False)
        checkpoints = {path: _content(path) for path in folder.checkpoints()}
        records = [each for each in checkpoints.values() if isinstance(each, Record)]
        _check_ownership(folder, has_checkpoint=bool(records))
        if checkpoints and not overwrite:
            if not records:
                raise all_damaged(folder, checkpoints)
            _check_same_run(case, folder, records[0])
            return checkpoints
        _check_sources(case, folder)
        if folder.results() and not overwrite:
            _check_can_start_again(case, folder)
    return {}


def all_damaged(folder: RunFolder, checkpoints: Mapping[Path, Any]) -> ParbecError:
    """The error for a folder none of whose checkpoints can be read."""
    faults = "; ".join(f"{path.name}: {fault.cause}" for path, fault in checkpoints.items())
    return ParbecError(
        f"every checkpoint in {folder.path} is damaged ({faults}), and nothing was removed; restore one from a "
        "backup, or start a new run from a snapshot with initial.file and another --output"
    )


def _cures(folder: RunFolder) -> str:
    return f"{folder.removal} to replace it, or choose another --output"


def _content(path: Path) -> Record | Damaged:
    try:
        return read_record(path)
    except Damaged as fault:
        return fault


def _unusable(folder: RunFolder, cause: str) -> InputError:
    return InputError(f"cannot write in {folder.path} ({cause}); choose a folder that you can write in", "--output")


def _check_writable(folder: RunFolder) -> None:
    for path in (folder.path.absolute(), folder.snapshots.absolute()):
        nearest = next(place for place in (path, *path.parents) if os.path.lexists(place))
        if not nearest.is_dir():
            raise _unusable(folder, f"{nearest} is not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise _unusable(folder, f"{nearest} is read-only to you")


def _check_ownership(folder: RunFolder, has_checkpoint: bool) -> None:
    """Not even --overwrite may replace a file that only happens to bear one of parbec's names."""
    own_case, own_log = folder.has_own_case(), folder.has_own_log()
    foreign = [] if own_case else [folder.case]
    if not (own_case or own_log or has_checkpoint):
        foreign += [folder.log, *folder.results()]
    for path in foreign:
        if os.path.lexists(path):
            problem = f"the run would replace {path}, which parbec did not write"
            raise InputError(f"{problem}; rename it, or choose another folder", "--output")


def _check_sources(case: Case, folder: RunFolder) -> None:
    for section, request in input_files(case):
        if folder.is_reserved(request.path):
            problem = f"{request.path} is among the files that this run would replace"
            raise InputError(f"{problem}; copy it elsewhere, or choose another --output", section.key(request.key))
    inspect_files(case)


def _check_same_run(case: Case, folder: RunFolder, record: Record) -> None:
    _refuse_changes(folder, changed_physics(record.settings, case.identity))
    stage = case.stages[record.stage - 1] if record.stage else None
    if stage and record.t > stage.until and not stage.ends_at(record.t):
        problem = f"the run in {folder.path} has already reached {record.t * case.units.time_ms:g}"
        key = stage.section.key("until" if stage.section.get("until") else "duration")
        raise InputError(f"{problem}; give a later time to extend it, {_cures(folder)}", key)


def _check_can_start_again(case: Case, folder: RunFolder) -> None:
    """Without a checkpoint, only the same run, killed before its first one, may be repeated unasked."""
    try:
        changed = changed_physics(read_settings(folder.case, plugin=case.plugin), case.settings)
    except InputError:
        raise InputError(f"{folder.path} holds another run; {_cures(folder)}") from None
    _refuse_changes(folder, changed)
    if folder.observables.exists():
        problem = f"{folder.path} holds a run that has ended and has no checkpoint to go on from"
        raise InputError(f"{problem}; {_cures(folder)}")


def _refuse_changes(folder: RunFolder, changed: list[str]) -> None:
    if changed:
        raise InputError(f"{folder.path} holds another run, which differs in {', '.join(changed)}; {_cures(folder)}")
