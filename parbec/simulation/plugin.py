"""The user's own Python in a run: terms, observables and callbacks, from files or as objects. It needs no MPI."""

import hashlib
import numbers
import os
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from parbec.core import columns, values
from parbec.core.errors import InputError
from parbec.simulation.callback import Callback, attributes_of, encoded, set_attributes
from parbec.terms.base import Term, check_terms

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
Sources = Mapping[Path, bytes]
_KINDS = ("terms", "observables", "callbacks")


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
        identity: all that must be the same when a run is resumed. Only the code may change, to mend a bug.
    """

    def __init__(self, sources: Sources | None = None, **given: Any) -> None:
        self.sources, self._given = sources or {}, given
        self.terms: list[Term] = []
        self.observables: dict[str, Callable[[Any], Any]] = {}
        self.callbacks: list[Callback] = []
        for names in (*map(_execute, self.sources, self.sources.values()), given):
            self._take(names)
        self._first_states = [encoded(callback.state) for callback in self.callbacks]
        self._first_attributes = list(map(attributes_of, self.terms))
        identity = {
            "terms": {term.name: _parameters(term) for term in self.terms},
            "observables": list(self.observables),
            "callbacks": [f"{each.name} (every {each.every or each.every_ms})" for each in self.callbacks],
            "sha256": [hashlib.sha256(text).hexdigest()[:12] for text in self.sources.values()],
        }
        self.identity = {kind: names for kind, names in identity.items() if names}

    def added_to(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings of a case with this plugin's identity: what is stored with a run, to tell it from others."""
        return {**settings, "plugin": self.identity} if self.identity else dict(settings)

    def fresh(self) -> "Plugin":
        """The plugin as it was when it was made, for the next run of a scan."""
        for callback, state in zip(self.callbacks, self._first_states, strict=True):
            callback.refill(state)
        self.reset_terms()
        return Plugin(self.sources, **self._given)

    def reset_terms(self) -> None:
        """Undo what callbacks have changed in the terms, so that they can serve another run."""
        for term, attributes in zip(self.terms, self._first_attributes, strict=True):
            set_attributes(term, attributes)

    def description(self) -> str:
        """What it holds and where that is from, for the log. It is empty if there is nothing."""
        return "; ".join(
            [*(f"{kind} {', '.join(each)}" for kind, each in self.identity.items()), *map(str, self.sources)]
        )

    def check_names(self, components: Sequence[str]) -> None:
        """Refuse an observable whose name parbec uses, or may come to use in this run."""
        for name in self.observables:
            if columns.declaration(name, components) or name in ("point", "verdict", "folder", "problem", "runs"):
                raise InputError(f"{name} is a name of parbec's own columns; choose another", "observables")

    def _take(self, names: Mapping[str, Any]) -> None:
        terms, observables, callbacks = (names.get(kind) or () for kind in _KINDS)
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


def _parameters(term: Term) -> dict[str, str]:
    """The numbers and words among the public attributes of a term, and of its class."""
    public = {name: getattr(term, name) for name in (*vars(type(term)), *vars(term), "degree") if name[0] != "_"}
    return {name: str(value) for name, value in public.items() if isinstance(value, numbers.Number | str)}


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
    # `from parbec import *` brings a function that is called observables.
    names = {name: value for name, value in vars(module).items() if not isinstance(value, types.FunctionType)}
    for kind in _KINDS:
        if kind not in names and isinstance(names.get(kind[:-1]), list | dict):
            raise InputError(f"{path} sets {kind[:-1]}; did you mean {kind}?", "--plugin")
    if not names.keys() & _KINDS:
        raise InputError(f"{path} sets none of terms, observables and callbacks, as in terms = [MyTerm()]", "--plugin")
    return names
