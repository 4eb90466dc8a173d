"""Kernels as plain Python, so that a small problem does not wait for the compiler. The numbers are the same."""

import threading
import time
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numpy as np

_PATIENCE_SECONDS = 0.6  # for a whole process, which takes as long to start; compiling takes 3 to 8 s, once
_MOST_BYTES = 2**21  # of a call's arrays. More are never done in time, and other threads may be writing to them


class TooLongError(Exception):
    """The call is for the compiler, and so are all later ones. Its arguments are as they were."""


class Interpreter:
    def __init__(self) -> None:
        self.seconds_left, self._deadline = _PATIENCE_SECONDS, 0.0
        self._plain: dict[Any, Callable[..., Any]] = {}

    def is_available(self) -> bool:
        return self.seconds_left > 0 and threading.current_thread() is threading.main_thread()

    def run(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        leaves, self._deadline, self.seconds_left = list(_leaves(arguments)), time.monotonic() + self.seconds_left, 0.0
        arrays = [one for one in leaves if isinstance(one, np.ndarray) and one.flags.writeable]
        if sum(array.nbytes for array in arrays) > _MOST_BYTES:
            raise TooLongError
        contents = [(array, array.copy()) for array in arrays]
        streams = [(one.bit_generator, one.bit_generator.state) for one in leaves if hasattr(one, "bit_generator")]
        try:
            with np.errstate(all="ignore"):
                outcome = self._as_python(function)(*arguments)
        except (TooLongError, ArithmeticError, ValueError):  # Python refuses what machine code turns into inf or NaN
            for array, content in contents:
                array[...] = content
            for stream, state in streams:
                stream.state = state
            raise TooLongError from None
        self.seconds_left = max(self._deadline - time.monotonic(), 1e-9)  # the next call finds that time is up
        return outcome

    def _as_python(self, function: Any) -> Callable[..., Any]:
        """With plain helpers, and with loops that watch the clock."""
        if function not in self._plain:
            scope = function.__globals__ | {"range": self._range}
            for name in function.__code__.co_names:
                if hasattr(scope.get(name), "py_func"):
                    scope[name] = self._as_python(scope[name].py_func)
            self._plain[function] = FunctionType(function.__code__, scope)
        return self._plain[function]

    def _range(self, *limits: int) -> range:
        if time.monotonic() > self._deadline:
            raise TooLongError
        return range(*limits)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value


INTERPRETER = Interpreter()
