"""The machine code of `lanes`: LLVM's portable vectors, which become AVX2 or NEON where the processor has them."""

import inspect
import operator
import platform
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import lower_builtin, models, register_model, type_callable

from manyspin.compute import lanes
from manyspin.compute.lanes import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_SPLITTER = 2.0**27 + 1  # cuts a double into two halves, whose products are exact


def _has_fused_multiply_add() -> bool:
    """Only x86 processors lack it: old ones, and those that a virtual machine presents as old."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return True
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return "+fma" in features.split(",")


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Callable[..., Any], typed: Callable[..., Any], emit: Callable[..., Any], on: Any = None) -> None:
    """`typed` gives the signature from the types of the arguments, which may be limited to the type `on`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *plain)

    type_callable(function)(lambda context: typed)
    lower_builtin(function, *[on or types.Any] * len(inspect.signature(typed).parameters))(generate)


def _call(name: str, builder: Any, *values: Any) -> Any:
    kind = values[0].type
    full_name = f"llvm.{name}.{f'v{WIDTH}' if kind == _VECTOR else ''}f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(values)), full_name)
    return builder.call(function, values)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(_address(builder, data, index), align=8)


def _store(builder: Any, data: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(builder, data, index), align=8)
    return value


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), [0] * WIDTH))


def _counting_from(builder: Any, value: Any) -> Any:
    return builder.fadd(_broadcast(builder, value), ir.Constant(_VECTOR, list(map(float, range(WIDTH)))))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _where_less(builder: Any, a: Any, b: Any, value: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), value, ir.Constant(value.type, None))


def _power_of_two(builder: Any, exponent: Any) -> Any:
    return builder.bitcast(builder.shl(builder.add(exponent, exponent.type(1023)), exponent.type(52)), ir.DoubleType())


def _halves(builder: Any, a: Any) -> tuple[Any, Any]:
    stretched = builder.fmul(a, ir.Constant(a.type, [_SPLITTER] * WIDTH if a.type == _VECTOR else _SPLITTER))
    upper = builder.fsub(stretched, builder.fsub(stretched, a))
    return upper, builder.fsub(a, upper)


def _split_rounding(builder: Any, a: Any, b: Any, product: Any) -> Any:
    """By Dekker's splitting, since an emulated fused multiply-add is slow."""
    rest, of_b = builder.fneg(product), _halves(builder, b)
    for x in _halves(builder, a):
        for y in of_b:
            rest = builder.fadd(rest, builder.fmul(x, y))
    return rest


def _fused_rounding(builder: Any, a: Any, b: Any, product: Any) -> Any:
    return _call("fma", builder, a, b, builder.fneg(product))


def _of_two_lanes(a: Any, b: Any) -> Any:
    return a if a == b == _LANES else None


_HAS_FMA = _has_fused_multiply_add()
_define(lanes.load, lambda array, index: _LANES(array, types.intp), _load)
_define(lanes.store, lambda array, index, value: _LANES(array, types.intp, _LANES), _store)
_define(lanes.broadcast, lambda value: _LANES(types.float64), _broadcast)
_define(lanes.counting_from, lambda value: _LANES(types.float64), _counting_from)
_define(lanes.lane, lambda value, index: types.float64(_LANES, types.intp), ir.IRBuilder.extract_element)
_define(lanes.fused, lambda a, b, c: a(a, a, a), partial(_call, "fma" if _HAS_FMA else "fmuladd"))
_define(lanes.rounding_of_product, lambda a, b, c: a(a, a, a), _fused_rounding if _HAS_FMA else _split_rounding)
_define(lanes.negated, lambda a: a(a), ir.IRBuilder.fneg)
_define(lanes.magnitude, lambda a: a(a), partial(_call, "fabs"))
_define(lanes.larger, lambda a, b: a(a, a), _larger)
_define(lanes.where_less, lambda a, b, value: a(a, a, a), _where_less)
_define(lanes.power_of_two, lambda exponent: types.float64(types.int64), _power_of_two)
_define(operator.add, _of_two_lanes, ir.IRBuilder.fadd, on=_LANES)
_define(operator.sub, _of_two_lanes, ir.IRBuilder.fsub, on=_LANES)
_define(operator.mul, _of_two_lanes, ir.IRBuilder.fmul, on=_LANES)
