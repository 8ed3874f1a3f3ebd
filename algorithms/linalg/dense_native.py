"""The compiled twins of `dense`. Importing this loads numba."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.np import arrayobj

from xograph.arrays import Floats
from xograph.compiling import helper

_TINY = 100  # multiplications; fewer are quicker by hand than by a call to BLAS
# BLAS first copies its operands, which pays only for many rows, and beyond the nearest cache.
_FEW_ROWS, _IN_CACHE = 16, 8192
_TILE = 4  # rows whose sums fit in the registers together
_LANES = 8
_MASKED_STORES_ARE_QUICK = "+avx512f" in llvmlite.binding.get_host_cpu_features().flatten()

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def _blas(name: str) -> Callable[..., Any]:
    """A Fortran routine of SciPy's BLAS, called by symbol so that numba can cache its callers."""
    symbol = f"xograph_{name}"
    address = extending.get_cython_function_address("scipy.linalg.cython_blas", name)
    llvmlite.binding.add_symbol(symbol, address)

    def typer(typing: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(
                arguments, cgutils.unpack_tuple(builder, values[0]), strict=True
            ):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    if isinstance(kind, types.Integer):  # a character code too
                        narrow = types.int8 if kind == types.uint8 else types.int32
                        value = context.cast(builder, value, kind, narrow)
                    pointer = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(
                cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers
            )

        return types.none(arguments), emit

    return intrinsic(typer)


_dgemm, _dsyrk = _blas("dgemm"), _blas("dsyrk")
_PLAIN, _TRANSPOSED, _LOWER = (np.uint8(ord(letter)) for letter in "NTL")


@intrinsic
def _view(typing: Any, buffer: Any, start: Any, rows: Any, columns: Any) -> Any:
    result = types.Array(types.float64, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(buffer)(context, builder, values[0])
        view = context.make_array(result)(context, builder)
        item = context.get_constant(types.intp, 8)
        arrayobj.populate_array(
            view,
            data=builder.gep(source.data, [values[1]]),
            shape=values[2:],
            strides=[builder.mul(values[3], item), item],
            itemsize=item,
            meminfo=None,
        )
        return view._getvalue()

    return result(buffer, types.intp, types.intp, types.intp), emit


@intrinsic
def _strided(typing: Any, array: Any) -> Any:
    """Forget an array's layout, so that one compiled function serves them all."""
    return array.copy(layout="A")(array), lambda context, builder, signature, values: values[0]


def _lanewise(compute: Callable[..., Any], reduces: bool = False) -> Callable[..., Any]:
    """A loop over two vectors, eight masked lanes at a time.

    The compiler's own vector loops need dozens of elements to get going, and most rows of most
    cliques are shorter. `compute(builder, first, scale, second)` is stored in the first vector,
    or summed if `reduces`.
    """

    def typer(typing: Any, first: Any, scale: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            one = context.make_array(first)(context, builder, values[0])
            two = context.make_array(second)(context, builder, values[2])
            lanes = _Lanes(builder)
            factor = lanes.splat(values[1])
            total = cgutils.alloca_once_value(builder, lanes.zeros)
            for place, mask in lanes.cover(one.nitems):
                a, b = (lanes.load(array.data, place, mask) for array in (one, two))
                result = compute(builder, a, factor, b)
                if reduces:
                    builder.store(builder.fadd(builder.load(total), result, flags=_FUSED), total)
                else:
                    lanes.store(result, one.data, place, mask, one.nitems)
            return lanes.sum(builder.load(total))

        if first.layout != "C" or second.layout != "C":
            return None
        return types.float64(first, types.float64, second), emit

    return intrinsic(typer)


_FUSED = ("contract",)


class _Lanes:
    """Emits LLVM's masked vector operations."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder
        self.vector = ir.VectorType(ir.DoubleType(), _LANES)
        self.zeros = ir.Constant(self.vector, [0.0] * _LANES)

    def splat(self, value: Any) -> Any:
        blank = ir.Constant(ir.VectorType(value.type, _LANES), None)
        first = self.builder.insert_element(blank, value, cgutils.int32_t(0))
        picks = ir.Constant(ir.VectorType(cgutils.int32_t, _LANES), None)
        return self.builder.shuffle_vector(first, blank, picks)

    def cover(self, length: Any) -> Any:
        """Yields `(place, mask)` inside a loop over whole blocks, then for the remainder."""
        builder, index = self.builder, length.type
        whole = builder.and_(length, index(-_LANES))
        with cgutils.for_range_slice(builder, index(0), whole, index(_LANES)) as (place, _):
            yield place, ir.Constant(ir.VectorType(cgutils.bool_t, _LANES), [1] * _LANES)
        with builder.if_then(builder.icmp_signed("<", whole, length)):
            steps = ir.Constant(ir.VectorType(index, _LANES), list(range(_LANES)))
            yield whole, builder.icmp_signed("<", steps, self.splat(builder.sub(length, whole)))

    def load(self, data: Any, place: Any, mask: Any) -> Any:
        arguments = [self._pointer(data, place), cgutils.int32_t(8), mask, self.zeros]
        return self._call("llvm.masked.load.v8f64.p0", self.vector, arguments)

    def store(self, value: Any, data: Any, place: Any, mask: Any, length: Any) -> None:
        """Store the lanes that `cover` gave for a vector of `length`."""
        builder = self.builder
        if _MASKED_STORES_ARE_QUICK or isinstance(mask, ir.Constant):
            arguments = [value, self._pointer(data, place), cgutils.int32_t(8), mask]
            self._call("llvm.masked.store.v8f64.p0", ir.VoidType(), arguments)
            return
        for width in (4, 2, 1):  # one plain store for each binary digit of the remainder
            halves = ir.VectorType(cgutils.int32_t, width)
            low, high = (
                builder.shuffle_vector(value, value, halves(list(range(first, first + width))))
                for first in (0, width)
            )
            step = builder.and_(length, length.type(width))
            wanted = builder.icmp_signed("!=", step, step.type(0))
            with builder.if_then(wanted):
                target = builder.bitcast(builder.gep(data, [place]), low.type.as_pointer())
                builder.store(low, target, align=8)
            place, value = builder.add(place, step), builder.select(wanted, high, low)

    def sum(self, vector: Any) -> Any:
        arguments = [ir.DoubleType()(0.0), vector]
        return self._call("llvm.vector.reduce.fadd.v8f64", ir.DoubleType(), arguments, ["reassoc"])

    def _pointer(self, data: Any, place: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [place]), self.vector.as_pointer())

    def _call(self, name: str, result: Any, arguments: list[Any], flags: Any = ()) -> Any:
        prototype = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, prototype, name)
        return self.builder.call(function, arguments, fastmath=flags)


def _fused(builder: Any, base: Any, scale: Any, values: Any) -> Any:
    return builder.fadd(base, builder.fmul(scale, values, flags=_FUSED), flags=_FUSED)


_add_scaled = _lanewise(_fused)
_set_scaled = _lanewise(lambda b, y, a, x: b.fmul(a, x))
_fill = _lanewise(lambda b, y, a, x: a)
_dot = _lanewise(lambda b, y, a, x: b.fmul(y, x, flags=_FUSED), reduces=True)


def _combining(height: int) -> Callable[..., Any]:
    """`out = keep * out + scale * left @ right` for `height` rows, starting at those given.

    Eight sums in each row stay in registers while the rows of `right` go by. `steps` are the bytes
    from one row of `out` to the next, and of `left`.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, factors, source = (
            context.make_array(signature.args[place])(context, builder, values[place])
            for place in (0, 3, 4)
        )
        lanes, steps = _Lanes(builder), cgutils.unpack_tuple(builder, values[5])
        outs, lefts = (
            [
                cgutils.pointer_add(builder, array.data, builder.mul(step, step.type(row)))
                for row in range(height)
            ]
            for array, step in zip((target, factors), steps, strict=True)
        )
        totals = [cgutils.alloca_once(builder, lanes.vector) for _ in range(height)]
        kept = builder.fcmp_ordered("!=", values[1], values[1].type(0))

        def at(data: Any, array: Any, index: Any) -> Any:
            step = builder.extract_value(array.strides, 0)
            return builder.gep(data, [builder.mul(index, builder.ashr(step, step.type(3)))])

        for place, mask in lanes.cover(target.nitems):
            for total in totals:
                builder.store(lanes.zeros, total)
            with cgutils.for_range(builder, factors.nitems) as loop:
                row = lanes.load(at(source.data, source, loop.index), place, mask)
                for left, total in zip(lefts, totals, strict=True):
                    factor = lanes.splat(builder.load(at(left, factors, loop.index)))
                    builder.store(_fused(builder, builder.load(total), factor, row), total)
            for out, total in zip(outs, totals, strict=True):
                old = builder.fmul(lanes.load(out, place, mask), lanes.splat(values[1]))
                old = builder.select(kept, old, lanes.zeros)
                new = _fused(builder, old, lanes.splat(values[2]), builder.load(total))
                lanes.store(new, out, place, mask, target.nitems)

    def typer(
        typing: Any, out: Any, keep: Any, scale: Any, left: Any, right: Any, steps: Any
    ) -> Any:
        pair = types.UniTuple(types.intp, 2)
        return types.none(out, types.float64, types.float64, left, right, pair), emit

    return intrinsic(typer)


_one_row, _tile = _combining(1), _combining(_TILE)


def combine(out: Floats, keep: float, scale: float, weights: Floats, rows: Floats) -> None:
    _one_row(out, keep, scale, weights, rows, (0, 0))


def matrix(buffer: Floats, start: int, rows: int, columns: int) -> Any:
    return _view(buffer, start, rows, columns)


def window(vector: Floats, start: int, length: int) -> Any:
    return _view(vector, start, 1, length)[0]


def add_scaled(out: Floats, scale: float, values: Floats) -> None:
    _add_scaled(out, scale, values)


def set_scaled(out: Floats, scale: float, values: Floats) -> None:
    _set_scaled(out, scale, values)


def clear(out: Floats) -> None:
    _fill(out, 0.0, out)


def dot(left: Floats, right: Floats) -> Any:
    return _dot(left, 1.0, right)


def multiply(out: Floats, keep: float, scale: float, left: Floats, right: Floats) -> None:
    _multiply(_strided(out), keep, scale, _strided(left), _strided(right))


@helper
def _multiply(out: Floats, keep: float, scale: float, left: Floats, right: Floats) -> None:
    (rows, columns), inner = out.shape, left.shape[1]
    if right.strides[1] == 8 and (rows <= _FEW_ROWS or inner * columns <= _IN_CACHE):
        whole, steps = rows - rows % _TILE, (out.strides[0], left.strides[0])
        for row in range(0, whole, _TILE):
            _tile(out[row], keep, scale, left[row], right, steps)
        for row in range(whole, rows):
            _one_row(out[row], keep, scale, left[row], right, steps)
        return
    if rows * columns * inner <= _TINY:
        for row in range(rows):
            for column in range(columns):
                total = 0.0
                for place in range(inner):
                    total += left[row, place] * right[place, column]
                out[row, column] = scale * total + (keep * out[row, column] if keep else 0.0)
        return
    # Fortran sees each row-major matrix transposed, so it is asked for rightᵀ leftᵀ.
    (right_form, right_step), (left_form, left_step) = _form(right), _form(left)
    sizes = (right_form, left_form, columns, rows, inner)
    _dgemm((*sizes, scale, right, right_step, left, left_step, keep, out, out.strides[0] // 8))


@helper
def _form(array: Floats) -> tuple[Any, int]:
    if array.strides[1] == 8 and array.strides[0] >= 8 * array.shape[1]:
        return _PLAIN, array.strides[0] // 8
    return _TRANSPOSED, array.strides[1] // 8


def add_gram(out: Floats, scale: float, rows: Floats) -> None:
    _add_gram(_strided(out), scale, _strided(rows))


@helper
def _add_gram(out: Floats, scale: float, rows: Floats) -> None:
    depth, order = rows.shape
    if depth * order <= 2 * _IN_CACHE:
        for row in range(0, order, _LANES):
            band = slice(row, row + _LANES)
            _multiply(out[band, row:], 1.0, scale, rows[:, band].T, rows[:, row:])
    else:
        steps = rows.strides[0] // 8, out.strides[0] // 8
        _dsyrk((_LOWER, _PLAIN, order, depth, scale, rows, steps[0], 1.0, out, steps[1]))
