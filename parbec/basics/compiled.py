"""Numba kernels: one set of compiler options, and a register so that one rank can compile for all."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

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


def compile_kernels() -> None:
    """Compile, or load from the cache, every kernel that has been imported."""
    while _waiting:
        compiled, signatures = _waiting.pop()
        for signature in signatures:
            try:
                compiled.compile(f"({signature},)")
            except OSError:  # a full disk: the kernel is compiled, but could not be cached
                compiled.compile(f"({signature},)")
        compiled.disable_compile()
