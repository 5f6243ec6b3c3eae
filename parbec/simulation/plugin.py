"""The user's own Python in a run: terms, observables and callbacks, from files or as objects. It needs no MPI."""

import hashlib
import os
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from parbec.core import columns, values
from parbec.core.errors import InputError
from parbec.simulation.callback import Callback, encoded
from parbec.terms.base import Term, check_terms, parameters_of

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
Sources = Mapping[Path, bytes]


def read_sources(paths: Paths) -> dict[Path, bytes]:
    """The contents of the plugin files. One rank reads them for all, so editing a file cannot change a live run."""
    sources = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths or ():
        try:
            sources[Path(path).expanduser().absolute()] = Path(path).expanduser().read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path} ({error.strerror}); name a Python file", "--plugin") from None
    return sources


class Plugin:
    """The `terms`, `observables` and `callbacks` that the `sources` define, followed by those that are given.

    Attributes:
        identity: all that must be the same when a run is resumed. It leaves the code out, so that a bug can be mended.
    """

    def __init__(self, sources: Sources | None = None, **given: Any) -> None:
        self.sources, self._given = sources or {}, given
        self.terms: list[Term] = []
        self.observables: dict[str, Callable[[Any], Any]] = {}
        self.callbacks: list[Callback] = []
        for names in (*map(_execute, self.sources, self.sources.values()), given):
            self._take(names)
        self._first_states = [encoded(callback.state) for callback in self.callbacks]
        self._first_parameters = list(map(parameters_of, self.terms))
        identity = {
            "terms": list(map(_described, self.terms)),
            "observables": list(self.observables),
            "callbacks": [callback.name for callback in self.callbacks],
        }
        self.identity = {kind: names for kind, names in identity.items() if names}

    def added_to(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings of a case with this plugin's identity: what is stored with a run, to tell it from others."""
        return {**settings, "plugin": self.identity} if self.identity else dict(settings)

    def fresh(self) -> "Plugin":
        """The plugin as it was when it was made, for the next run of a scan."""
        for callback, state in zip(self.callbacks, self._first_states, strict=True):
            callback.refill(state)
        for term, parameters in zip(self.terms, self._first_parameters, strict=True):
            vars(term).update(parameters)
        return Plugin(self.sources, **self._given)

    def description(self) -> str:
        """What it holds and where that is from, for the log. It is empty if there is nothing."""
        files = [f"from {path} (sha256 {hashlib.sha256(text).hexdigest()[:12]})" for path, text in self.sources.items()]
        return "; ".join([f"{kind} {', '.join(each)}" for kind, each in self.identity.items()] + files)

    def check_names(self, components: Sequence[str]) -> None:
        """Refuse an observable whose name parbec uses, or may come to use in this run."""
        for name in self.observables:
            if columns.declaration(name, components) or name in ("point", "verdict", "folder", "problem", "runs"):
                raise InputError(f"{name} is a name of parbec's own columns; choose another", "observables")

    def _take(self, names: Mapping[str, Any]) -> None:
        terms, observables, callbacks = (names.get(kind) or () for kind in ("terms", "observables", "callbacks"))
        if not isinstance(terms, Sequence):
            raise InputError(f"must be a list of Terms, not {values.shown(terms)}", "terms")
        self.terms += terms
        check_terms(self.terms)
        if not isinstance(callbacks, Sequence) or not all(isinstance(each, Callback) for each in callbacks):
            raise InputError("must be a list such as [parbec.Callback(function, every=0.1)]", "callbacks")
        self.callbacks += callbacks
        if observables and not (isinstance(observables, Mapping) and all(map(callable, observables.values()))):
            raise InputError('must be a dictionary of functions of psi, such as {"name": function}', "observables")
        for name, function in dict(observables).items():
            if not (isinstance(name, str) and name.isidentifier()) or name in self.observables:
                problem = f"{values.shown(name)} must be a name of its own, in letters, digits and _"
                raise InputError(problem, "observables")
            self.observables[name] = function


def _described(term: Term) -> str:
    parameters = ", ".join(f"{name} = {value}" for name, value in parameters_of(term).items() if name != "name")
    return f"{term.name} ({parameters})" if parameters else term.name


def _execute(path: Path, text: bytes) -> dict[str, Any]:
    """Run a plugin file as a module of its own, which can import those beside it, and return its names."""
    try:
        code = compile(text, str(path), "exec")
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise InputError(f"{path}{line}: {type(error).__name__}: {error.args[0]}", "--plugin") from None
    module = types.ModuleType(f"plugin_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path += [] if str(path.parent) in sys.path else [str(path.parent)]
    exec(code, vars(module))
    if not vars(module).keys() & {"terms", "observables", "callbacks"}:
        raise InputError(f"{path} sets none of terms, observables and callbacks, as in terms = [MyTerm()]", "--plugin")
    return vars(module)
