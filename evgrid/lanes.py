"""Eight single-precision numbers that a kernel treats as one, with the usual operators.

The compiler vectorises only innermost loops. With these, a whole algorithm runs for eight sites at
once, and its sums stay in registers. A comparison gives 1 or 0 in each lane.
"""

import operator
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from evgrid.compiled import inlined

WIDTH = 8
Lanes = Any
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_SQRT_HALF_BITS = 0x3F3504F3


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _LanesType()
_primitive: Callable[..., Any] = intrinsic  # it is called without its first argument


def _as_vectors(context: Any, builder: Any, kinds: Any, values: Any) -> Iterator[Any]:
    for value, kind in zip(values, kinds, strict=True):
        if kind != _LANES:  # a number stands in every lane
            single = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(None), single, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _INTEGERS(None))
        yield value


def _instruction(build: Callable[..., Any], *symbols: Any) -> Any:
    """`build(builder, *vectors)` as a function for kernels, or as the meaning of operators."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_as_vectors(context, builder, signature.args, values))

    def function(*_: Any) -> Any:
        raise TypeError("Lanes exist only in kernels.")

    def result(*kinds: Any) -> Any:
        return _LANES if _LANES in kinds or not symbols else None

    count = build.__code__.co_argcount - 1
    typers = (lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c))
    operands = product([_LANES, types.Number], repeat=count)
    forms = [kinds for kinds in operands if _LANES in kinds or not symbols]
    for symbol in symbols or [function]:
        type_callable(symbol)(lambda _: typers[count - 1])
        for kinds in forms:
            lower_builtin(symbol, *kinds)(generate)
    return function


def _calling(name: str) -> Any:
    def build(at: Any, vector: Any) -> Any:
        kind, full = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{WIDTH}f32"
        return at.call(get_or_insert_function(at.module, kind, full), [vector])

    return _instruction(build)


_FUSING = {"flags": ["contract"]}
_instruction(lambda at, a, b: at.fadd(a, b, **_FUSING), operator.add, operator.iadd)
_instruction(lambda at, a, b: at.fsub(a, b, **_FUSING), operator.sub, operator.isub)
_instruction(lambda at, a, b: at.fmul(a, b, **_FUSING), operator.mul, operator.imul)
_instruction(lambda at, a, b: at.fdiv(a, b), operator.truediv)
_instruction(lambda at, a, b: at.uitofp(at.fcmp_ordered("<", a, b), _FLOATS), operator.lt)
_instruction(lambda at, a, b: at.uitofp(at.fcmp_ordered(">", a, b), _FLOATS), operator.gt)
_instruction(lambda at, a: at.fneg(a), operator.neg)

filled = _instruction(lambda _, a: a)
where = _instruction(lambda at, a, b, c: at.select(at.fcmp_unordered("!=", a, _FLOATS(None)), b, c))
# Where one is NaN, these give the second.
larger = _instruction(lambda at, a, b: at.select(at.fcmp_ordered(">", a, b), a, b))
smaller = _instruction(lambda at, a, b: at.select(at.fcmp_ordered("<", a, b), a, b))
size, root, _nearest = _calling("fabs"), _calling("sqrt"), _calling("rint")


def _every(number: int) -> Any:
    return _INTEGERS([number] * WIDTH)


def _reduced(at: Any, vector: Any) -> Any:
    return at.sub(at.bitcast(vector, _INTEGERS), _every(_SQRT_HALF_BITS))


_exponent = _instruction(lambda at, a: at.sitofp(at.ashr(_reduced(at, a), _every(23)), _FLOATS))
_mantissa = _instruction(
    lambda at, a: at.bitcast(
        at.add(at.and_(_reduced(at, a), _every(2**23 - 1)), _every(_SQRT_HALF_BITS)), _FLOATS
    )
)
_two_to = _instruction(
    lambda at, a: at.bitcast(
        at.shl(at.add(at.fptosi(a, _INTEGERS), _every(127)), _every(23)), _FLOATS
    )
)


def _pointer(context: Any, builder: Any, kind: Any, table: Any, row: Any) -> Any:
    start = context.make_array(kind)(context, builder, table).data
    return builder.bitcast(
        builder.gep(start, [builder.mul(row, row.type(WIDTH))]), _FLOATS.as_pointer()
    )


@_primitive
def load(_: Any, table: Any, row: Any) -> Any:
    """A row of a float32 array over (row, `WIDTH`)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, table, *values), align=4)

    return _LANES(table, types.int64), generate


@_primitive
def store(_: Any, table: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, table, *values[:2]), align=4)

    return types.void(table, types.int64, _LANES), generate


@_primitive
def any_of(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(
            builder.fcmp_ordered("!=", values[0], _FLOATS(None)), ir.IntType(WIDTH)
        )
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES), generate


@inlined
def log(x: Lanes) -> Lanes:
    """Of positive, finite, normal numbers."""
    mantissa = _mantissa(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    return _exponent(x) * 0.6931471805599453 + s * (
        2.0 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7 + s2 * (2 / 9))))
    )


@inlined
def exp(x: Lanes) -> Lanes:
    """It saturates beyond ±40, so that no product of two leaves single precision's range."""
    x = smaller(larger(x, -40.0), 40.0)
    k = _nearest(x * 1.4426950408889634)
    r = x - k * 0.6931471805599453
    r2 = r * r
    return (
        (1.0 + r) + r2 * ((1 / 2 + r * (1 / 6)) + r2 * ((1 / 24 + r * (1 / 120)) + r2 * (1 / 720)))
    ) * _two_to(k)
