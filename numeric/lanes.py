"""A thin layer over llvmlite's IR builder, so that vector code reads like arithmetic.

No fast-math flag is ever set: NaN and infinity keep their meaning, and sums keep their order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir

WIDTH = 16  # paths in one vector, which LLVM splits over as many registers as it takes
F32, F64, I1, I32, I64 = ir.FloatType(), ir.DoubleType(), ir.IntType(1), ir.IntType(32), ir.IntType(64)

Operand: TypeAlias = "Value | float"


def _operator(on_floats: str, on_integers: str, reflected: bool = False) -> Callable[[Value, Operand], Value]:
    def apply(self: Value, other: Operand) -> Value:
        left, right = self.matched(other)[:: -1 if reflected else 1]
        emit = getattr(self.builder, on_floats if self.is_float else on_integers)
        return self.wrap(emit(left.raw, right.raw))

    return apply


def _comparison(op: str) -> Callable[[Value, Operand], Value]:
    def apply(self: Value, other: Operand) -> Value:
        left, right = self.matched(other)
        emit = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self.wrap(emit(op, left.raw, right.raw))

    return apply


@dataclass(frozen=True, eq=False)
class Value:
    """A scalar or a vector in generated code. Scalars broadcast, and a comparison with NaN is false."""

    builder: Any
    raw: Any

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__ = _operator("fsub", "sub")
    __rsub__ = _operator("fsub", "sub", reflected=True)
    __truediv__ = _operator("fdiv", "udiv")
    __rtruediv__ = _operator("fdiv", "udiv", reflected=True)
    __mod__ = _operator("frem", "urem")
    __and__ = _operator("", "and_")
    __or__ = _operator("", "or_")
    __xor__ = _operator("", "xor")
    __lshift__ = _operator("", "shl")
    __rshift__ = _operator("", "lshr")
    signed_shift = _operator("", "ashr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")

    @property
    def width(self) -> int:
        """The number of lanes, and 0 for a scalar."""
        return self.raw.type.count if isinstance(self.raw.type, ir.VectorType) else 0

    @property
    def element(self) -> Any:
        return self.raw.type.element if self.width else self.raw.type

    @property
    def is_float(self) -> bool:
        return self.element in (F32, F64)

    def wrap(self, raw: Any) -> Value:
        return Value(self.builder, raw)

    def like(self, other: Operand) -> Value:
        """`other` with as many lanes as this value."""
        if not isinstance(other, Value):
            other = self.wrap(ir.Constant(self.element, float(other) if self.is_float else int(other)))
        return other.broadcast(self.width) if self.width else other

    def matched(self, other: Operand) -> tuple[Value, Value]:
        other = self.like(other)
        return other.like(self), other

    def broadcast(self, width: int = WIDTH) -> Value:
        if self.width:
            return self
        vector = ir.VectorType(self.element, width)
        if isinstance(self.raw, ir.Constant):
            return self.wrap(ir.Constant(vector, [self.raw] * width))
        first = self.builder.insert_element(ir.Constant(vector, ir.Undefined), self.raw, I32(0))
        return self.wrap(first).shuffle([0] * width)

    def shuffle(self, order: list[int]) -> Value:
        mask = ir.Constant(ir.VectorType(I32, len(order)), order)
        return self.wrap(self.builder.shuffle_vector(self.raw, self.raw, mask))

    def lane_numbers(self) -> Value:
        """This integer, and the ones after it."""
        return self + self.wrap(ir.Constant(ir.VectorType(I64, WIDTH), list(range(WIDTH))))

    def cast(self, instruction: str, element: Any) -> Value:
        target = ir.VectorType(element, self.width) if self.width else element
        return self.wrap(getattr(self.builder, instruction)(self.raw, target))

    def reinterpret(self, element: Any) -> Value:
        return self.cast("bitcast", element)

    def intrinsic(self, name: str, *others: Operand) -> Value:
        widest = max((v for v in (self, *others) if isinstance(v, Value)), key=lambda v: v.width)
        arguments = [widest.like(operand).raw for operand in (self, *others)]
        kind, module = widest.raw.type, self.builder.module
        name = f"llvm.{name}.{f'v{widest.width}' if widest.width else ''}{widest.element.intrinsic_name}"
        signature = ir.FunctionType(kind, [kind] * len(arguments))
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.wrap(self.builder.call(function, arguments))

    def times_plus(self, factor: Operand, term: Operand) -> Value:
        return self.intrinsic("fmuladd", factor, term)

    def polynomial(self, coefficients: list[float]) -> Value:
        """Horner's rule, with the constant term first."""
        result = self.like(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            result = result.times_plus(self, coefficient)
        return result

    def __neg__(self) -> Value:
        return self.wrap(self.builder.fneg(self.raw)) if self.is_float else 0 - self

    def __invert__(self) -> Value:
        return self.wrap(self.builder.not_(self.raw))

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def is_finite(self) -> Value:
        return abs(self) < float("inf")

    def choose(self, then: Operand, otherwise: Operand) -> Value:
        """Lane by lane. At least one of the two branches is a Value."""
        model = self.like(then if isinstance(then, Value) else otherwise)
        return self.wrap(self.builder.select(self.raw, model.like(then).raw, model.like(otherwise).raw))

    def at_most(self, bound: Operand) -> Value:
        return (self > bound).choose(bound, self)

    def at_least(self, bound: Operand) -> Value:
        return (self < bound).choose(bound, self)

    def any(self) -> Value:
        bits = self.builder.bitcast(self.raw, ir.IntType(self.width))
        return self.wrap(self.builder.icmp_unsigned("!=", bits, bits.type(0)))

    def fold(self, combine: Callable[[Value, Value], Value]) -> Value:
        """Combine the lanes as a balanced tree, the same on every machine."""
        value = self
        while (half := value.width // 2) > 0:
            value = combine(value.shuffle(list(range(half))), value.shuffle(list(range(half, 2 * half))))
        return self.wrap(self.builder.extract_element(value.raw, I32(0)))


@dataclass(frozen=True, eq=False)
class Pointer:
    """The address of an array. Reading or writing a vector takes consecutive elements."""

    builder: Any
    raw: Any
    element: Any = F64

    def __add__(self, offset: Value | int) -> Pointer:
        index = offset.raw if isinstance(offset, Value) else I64(offset)
        return Pointer(self.builder, self.builder.gep(self.raw, [index], inbounds=True), self.element)

    def __getitem__(self, offset: Value | int) -> Value:
        return (self + offset).load(0)

    def __setitem__(self, offset: Value | int, value: Value) -> None:
        (self + offset).store(value)

    def load(self, width: int = WIDTH, element: Any = None) -> Value:
        element = element or self.element
        kind = ir.VectorType(element, width) if width else element
        address = self.builder.bitcast(self.raw, ir.PointerType(kind))
        return Value(self.builder, self.builder.load(address, align=8))

    def store(self, value: Value) -> None:
        self.builder.store(value.raw, self.builder.bitcast(self.raw, ir.PointerType(value.raw.type)), align=8)


class Variable:
    """A value that changes from one pass of a loop to the next."""

    def __init__(self, initial: Value) -> None:
        self.builder = initial.builder
        with self.builder.goto_entry_block():
            self.address = self.builder.alloca(initial.raw.type)
        self.set(initial)

    def get(self) -> Value:
        return Value(self.builder, self.builder.load(self.address))

    def set(self, value: Value) -> None:
        self.builder.store(value.raw, self.address)


class Routine:
    """A function under construction. Its arguments are arrays that do not overlap."""

    def __init__(self, name: str, **arrays: Any) -> None:
        self.module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [ir.PointerType(kind) for kind in arrays.values()])
        function = ir.Function(self.module, signature, name)
        function.attributes.add("nounwind")
        entry, body = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(entry).branch(body)
        self.builder = ir.IRBuilder(body)
        self.arrays: dict[str, Pointer] = {}
        for argument, (label, element) in zip(function.args, arrays.items(), strict=True):
            argument.add_attribute("noalias")
            self.arrays[label] = Pointer(self.builder, argument, element)

    def integer(self, number: Value | int) -> Value:
        return number if isinstance(number, Value) else Value(self.builder, I64(number))

    def vector(self, number: float) -> Value:
        return Value(self.builder, F64(float(number))).broadcast()

    @contextmanager
    def when(self, condition: Value, likely: bool | None = None) -> Iterator[None]:
        with self.builder.if_then(condition.raw, likely):
            yield

    @contextmanager
    def loop(self, start: Value | int, stop: Value | int, stride: Value | int = 1) -> Iterator[Value]:
        counter = Variable(self.integer(start))
        body, after = self.builder.append_basic_block(), self.builder.append_basic_block()
        self.builder.cbranch((counter.get() < stop).raw, body, after)
        self.builder.position_at_end(body)
        index = counter.get()
        yield index
        counter.set(index + stride)
        self.builder.cbranch((counter.get() < stop).raw, body, after)
        self.builder.position_at_end(after)

    def finish(self) -> str:
        self.builder.ret_void()
        return str(self.module)
