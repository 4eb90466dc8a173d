"""Four doubles in one vector register, for kernels.

The compiler does not vectorise double-double sums over short rows by itself, so the kernels say it with this type. It
maps to LLVM's portable vectors, which become AVX2 or NEON where the processor has them.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


def _has_fused_multiply_add() -> bool:
    """Only x86 processors lack it: old ones, and those that a virtual machine presents as old."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return True
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return "+fma" in features.split(",")


HAS_FMA = _has_fused_multiply_add()


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _operation(signature: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    """A kernel function. `signature` gives its type from those of the arguments; `emit` writes its instructions."""

    def generate(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(kinds.args, values, strict=True)
        ]
        return emit(builder, *plain)

    definitions = {
        1: lambda _, a: (signature(a), generate),
        2: lambda _, a, b: (signature(a, b), generate),
        3: lambda _, a, b, c: (signature(a, b, c), generate),
    }
    return intrinsic(definitions[signature.__code__.co_argcount])


def _call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        full_name = f"llvm.{name}.{f'v{WIDTH}' if kind == _VECTOR else ''}f64"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * len(values)), full_name
        )
        return builder.call(function, values)

    return emit


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), [0] * WIDTH))


def _store(builder: Any, data: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(builder, data, index), align=8)
    return value


load = _operation(
    lambda array, index: _LANES(array, types.intp),
    lambda builder, data, index: builder.load(_address(builder, data, index), align=8),
)
store = _operation(lambda array, index, value: _LANES(array, types.intp, _LANES), _store)
broadcast = _operation(lambda value: _LANES(types.float64), _broadcast)
counting_from = _operation(
    lambda value: _LANES(types.float64),
    lambda builder, value: builder.fadd(
        _broadcast(builder, value), ir.Constant(_VECTOR, list(map(float, range(WIDTH))))
    ),
)
lane = _operation(
    lambda value, index: types.float64(_LANES, types.intp),
    lambda builder, value, index: builder.extract_element(value, index),
)
fused = _operation(lambda a, b, c: a(a, a, a), _call("fma" if HAS_FMA else "fmuladd"))
"""a * b + c for doubles or lanes: with one rounding if HAS_FMA, and otherwise with two, since emulating it is slow."""
scaled = _operation(
    lambda a, factor: a(a, types.float64),
    lambda builder, a, factor: builder.fmul(a, _broadcast(builder, factor) if a.type == _VECTOR else factor),
)
"""A double or lanes, times a double."""
magnitude = _operation(lambda a: a(a), _call("fabs"))
larger = _operation(lambda a, b: a(a, a), lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
where_less = _operation(
    lambda a, b, value: a(a, a, a),
    lambda builder, a, b, value: builder.select(builder.fcmp_ordered("<", a, b), value, ir.Constant(_VECTOR, None)),
)
"""`value` where a < b, and zero elsewhere."""
power_of_two = _operation(
    lambda exponent: types.float64(types.int64),
    lambda builder, exponent: builder.bitcast(
        builder.shl(builder.add(exponent, exponent.type(1023)), exponent.type(52)), ir.DoubleType()
    ),
)
"""2^exponent up to 1023; the exponent -1023 gives zero."""


def _define(function: Callable[..., Any], instruction: str) -> None:
    operation = _operation(lambda a, b: a(a, a), lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(function)(lambda a, b: (lambda a, b: operation(a, b)) if a == b == _LANES else None)


for _function, _instruction in {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}.items():
    _define(_function, _instruction)
negated = _operation(lambda a: a(a), lambda builder, a: builder.fneg(a))
