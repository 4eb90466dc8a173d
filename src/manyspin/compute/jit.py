"""Compilation of kernels."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from manyspin.compute.cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # numba found no folder that it may write to
        compiled._cache = KernelCache(function)  # noqa: SLF001 (numba has no other way to take a cache)
    return cast(_Function, compiled)


def called(function: _Function) -> _Function:
    """What only kernels call needs no way in from Python, which would take as long to compile."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """The same for a short helper."""
    return cast(_Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
