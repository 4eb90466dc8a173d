"""Kernels: functions that are compiled on first use. Until then not even the compiler is imported."""

import _signal  # type: ignore[import-not-found]
import contextlib
import threading
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from types import FrameType
from typing import Any, TypeVar, cast

from manyspin.compute.interpreter import INTERPRETER, TooLongError

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ARRAY_MAKERS = {"zeros", "ones", "empty", "copy", "dot"}  # any other way to make one does not compile
_interpreted: dict[Any, tuple[Any, ...]] = {}  # dispatchers, with the arguments of their last call


class _Compiled:
    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        self.py_func, self.targetoptions = function, _OPTIONS | options  # under the names that numba looks for

    @cached_property
    def dispatcher(self) -> Any:
        """Other threads see it only once it is whole, with any cache."""
        return self._new_dispatcher()

    def _new_dispatcher(self) -> Any:
        import numba

        import_module("manyspin.compute.instructions")
        return numba.njit(**self.targetoptions, _nrt=self.makes_arrays)(self.py_func)

    @cached_property
    def makes_arrays(self) -> bool:
        """Only then need it count references, which slows every slice and adds a seventh to the code to compile."""
        names = self.py_func.__code__.co_names
        helpers = (value for value in map(self.py_func.__globals__.get, names) if isinstance(value, _Compiled))
        return not _ARRAY_MAKERS.isdisjoint(names) or any(helper.makes_arrays for helper in helpers)

    @property
    def _numba_type_(self) -> Any:
        """By this numba knows it within another kernel."""
        return self.dispatcher._numba_type_


class _Kernel(_Compiled):
    def __init__(self, function: Callable[..., Any], is_interpretable: bool) -> None:
        super().__init__(function)
        self._is_interpretable = is_interpretable

    def _new_dispatcher(self) -> Any:
        from manyspin.compute.cache import with_cache

        return with_cache(super()._new_dispatcher())

    def __call__(self, *arguments: Any) -> Any:
        """Ctrl-C waits for its end, since numba crashes on an exception while it hands an array back.

        The public `signal` would take ten times as long, in converting to enumerations.
        """
        handler = _signal.getsignal(_signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            return self._run(arguments)
        held: list[FrameType | None] = []
        _signal.signal(_signal.SIGINT, lambda _, frame: held.append(frame))
        try:
            return self._run(arguments)
        finally:
            _signal.signal(_signal.SIGINT, handler)
            if held:
                handler(_signal.SIGINT, held[0])

    @cached_property
    def _has_code(self) -> bool:
        from manyspin.compute.cache import has_code

        return has_code(self.dispatcher)

    def _run(self, arguments: tuple[Any, ...]) -> Any:
        if INTERPRETER.is_available() and not self._has_code:
            if self._is_interpretable:
                with contextlib.suppress(TooLongError):
                    outcome = INTERPRETER.run(self.py_func, arguments)
                    _interpreted[self.dispatcher] = arguments
                    return outcome
            _stop_interpreting()
        return self.dispatcher(*arguments)


def _stop_interpreting() -> None:
    """Once a process has to wait anyway, it leaves nothing for later ones to interpret."""
    INTERPRETER.seconds_left = 0.0
    while _interpreted:
        dispatcher, arguments = _interpreted.popitem()
        dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))


def kernel(function: _Function) -> _Function:
    """Its machine code is kept on disk if there is a place for it."""
    return cast(_Function, _Kernel(function, is_interpretable=False))


def interpretable(function: _Function) -> _Function:
    """A kernel that means the same as plain Python, and runs as that while it has no machine code and little to do."""
    return cast(_Function, _Kernel(function, is_interpretable=True))


def called(function: _Function) -> _Function:
    """What only kernels call needs no way in from Python, which would take as long to compile."""
    return cast(_Function, _Compiled(function, no_cpython_wrapper=True))


def inlined(function: _Function) -> _Function:
    """The same for a short helper."""
    return cast(_Function, _Compiled(function, no_cpython_wrapper=True, forceinline=True))


def summing(function: _Function) -> _Function:
    """A helper whose sums may be taken in any order, and so on vector lanes."""
    return cast(_Function, _Compiled(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract"}))


def pasted(function: _Function) -> _Function:
    """A large helper with one caller, into whose source it goes. By itself it would be compiled twice."""
    return cast(_Function, _Compiled(function, inline="always"))
