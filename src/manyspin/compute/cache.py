"""Machine code on disk, which is used only if it was built from today's sources and is whole.

numba by itself looks at a kernel's own file alone, and pip leaves its cache behind in an upgrade.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# What every kernel is built with, though it does not call it by name: the options, and the vector instructions.
_SHARED_SOURCES = [Path(__file__).with_name(name) for name in ("jit.py", "instructions.py")]
_RUNTIME_PREFIX = b"NRT_"  # of the functions that count references, which numba compiles in each process


def with_cache(dispatcher: Any) -> Any:
    with contextlib.suppress(RuntimeError):  # numba found no folder that it may write to
        dispatcher._cache = _KernelCache(dispatcher.py_func)  # noqa: SLF001 (numba has no other way to take a cache)
    return dispatcher


def has_code(dispatcher: Any) -> bool:
    """On disk, for any types of its arguments."""
    kept = dispatcher._cache  # noqa: SLF001
    return isinstance(kept, _KernelCache) and kept.holds_any(dispatcher.targetctx.codegen())


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        ingredients = {*map(_digest, _SHARED_SOURCES), *_ingredients(self._py_func, set())}
        return *super()._index_key(signature, codegen), hashlib.sha256(repr(sorted(ingredients)).encode()).hexdigest()

    def holds_any(self, codegen: Any) -> bool:
        with contextlib.suppress(Exception):  # a damaged index holds nothing
            wanted = self._index_key(None, codegen)[1:]
            return any(key[1:] == wanted for key in self._cache_file._load_index())  # noqa: SLF001
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first load all that it needs for compiling, which takes longer than most problems."""
        try:
            if (stored := self._cache_file.load(self._index_key(signature, context.codegen()))) is None:
                return None
            if _RUNTIME_PREFIX in pickle.dumps(stored[0]):
                rtsys.initialize(context)
            return self._impl.rebuild(context, stored)
        except Exception:  # a damaged pickle can fail in any way
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index, costs only another compilation
            super().save_overload(signature, compiled)


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """The files of the function and of all the helpers that it calls, and the constants that they read."""
    seen.add(function)
    yield _digest(Path(function.__code__.co_filename))
    for name in _names(function.__code__):
        value = function.__globals__.get(name)
        if hasattr(value, "py_func") and value.py_func not in seen:
            yield from _ingredients(value.py_func, seen)
        elif isinstance(value, int | float | complex | tuple):
            yield f"{name} = {value!r}"


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
