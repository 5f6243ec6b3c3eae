"""Numba kernels: one set of compiler options, and a register so that one rank can compile for all."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

from parbec.core import messages

F = TypeVar("F", bound=Callable[..., Any])

_waiting: list[tuple[Any, tuple[str, ...]]] = []


def kernel(*signatures: str, sums: bool = False) -> Callable[[F], F]:
    """Compile a loop for the given argument types. `sums` lets additions be reordered, so that sums vectorise."""
    # Full fast-math would let the compiler assume that NaN never occurs, and a run must be able to see one.
    options: dict[str, Any] = {"fastmath": {"contract", "reassoc"} if sums else {"contract"}, "error_model": "numpy"}

    def decorate(function: F) -> F:
        try:
            compiled = njit(cache=True, **options)(function)
        except RuntimeError:  # neither the installation nor the home folder can be written
            compiled = njit(**options)(function)
        _waiting.append((compiled, signatures))
        return cast(F, compiled)

    return decorate


def inline(function: F) -> F:
    """A helper of kernels. Keep it in their file: Numba's cache sees changes to that file alone."""
    return cast(F, njit(inline="always")(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba tells its listeners when it compiles, and not when it loads from the cache."""

    told = False

    def on_start(self, _event: Any) -> None:
        if not self.told:
            self.told = True
            messages.say("Compiling parbec's kernels, which takes about half a minute, once")

    def on_end(self, _event: Any) -> None:
        pass


def compile_kernels() -> None:
    """Compile, or load from the cache, every kernel that has been imported."""
    with event.install_listener("numba:compile", _Announcer()):
        while _waiting:
            compiled, signatures = _waiting.pop()
            for signature in signatures:
                try:
                    compiled.compile(f"({signature},)")
                except OSError:  # a full disk: the kernel is compiled, but could not be cached
                    compiled.compile(f"({signature},)")
            compiled.disable_compile()
