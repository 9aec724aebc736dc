"""Reverse-mode differentiation of the glue between the compiled kernels.

A model's parts are composed once, with these operations. On plain arrays they just compute; on
a `Var` they also record how to pass a gradient back. PyTensor would do the same, but it spends
seconds compiling each new combination of parts.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

type Array = np.ndarray
type Value = Any  # a Var, an array or a number
type Pullback = Callable[[Array], Sequence[Array | None]]
type Tape = list[tuple[Var, Sequence[Value], Pullback]]


class Var:
    """An array whose gradient is wanted."""

    __slots__ = ("gradient", "tape", "value")
    __array_ufunc__ = None  # makes NumPy hand `array * var` over to us

    def __init__(self, value: Array, tape: Tape) -> None:
        self.value = value
        self.tape = tape
        self.gradient: Any = None

    def __add__(self, other: Value) -> "Var":
        return _binary(self.value + raw(other), self, other, _same, _same)

    def __sub__(self, other: Value) -> "Var":
        return _binary(self.value - raw(other), self, other, _same, np.negative)

    def __rsub__(self, other: Value) -> "Var":
        return _binary(raw(other) - self.value, other, self, _same, np.negative)

    def __mul__(self, other: Value) -> "Var":
        left, right = self.value, raw(other)
        return _binary(left * right, self, other, lambda g: g * right, lambda g: g * left)

    def __truediv__(self, other: Value) -> "Var":
        return self * (1.0 / other)

    def __rtruediv__(self, other: Value) -> "Var":
        return reciprocal(self) * other

    def __neg__(self) -> "Var":
        return record(-self.value, (self,), lambda g: (-g,))

    def __matmul__(self, matrix: Array) -> "Var":
        return record(self.value @ matrix, (self,), lambda g: (g @ matrix.T,))

    def __rmatmul__(self, matrix: Array) -> "Var":
        return record(matrix @ self.value, (self,), lambda g: (matrix.T @ g,))

    def __getitem__(self, index: Any) -> "Var":
        def pullback(g: Array) -> tuple[Array]:
            spread = np.zeros(self.value.shape)
            if isinstance(index, int | slice):
                spread[index] = g
            else:
                np.add.at(spread, index, g)
            return (spread,)

        return record(self.value[index], (self,), pullback)

    __radd__ = __add__
    __rmul__ = __mul__


def raw(x: Value) -> Any:
    """The numbers inside a value."""
    return x.value if type(x) is Var else x


def record(result: Array, inputs: Sequence[Value], pullback: Pullback) -> Value:
    """The result of an operation; `pullback` maps its gradient to those of the inputs."""
    for x in inputs:
        if type(x) is Var:
            output = Var(result, x.tape)
            x.tape.append((output, inputs, pullback))
            return output
    return result


def backward(output: Var, seed: Value) -> None:
    """Fill in every gradient of `sum(seed * output)`, and use the tape up."""
    output.gradient = seed
    tape = output.tape
    while tape:
        node, inputs, pullback = tape.pop()
        if node.gradient is not None:
            for x, gradient in zip(inputs, pullback(node.gradient), strict=True):
                if type(x) is Var and gradient is not None:
                    x.gradient = gradient if x.gradient is None else x.gradient + gradient


def differentiate(
    function: Callable[[Value], Value], at: Array, seed: Value = 1.0
) -> tuple[Any, Array]:
    """A function's value, and the gradient of `sum(seed * value)`."""
    argument = Var(at, [])
    output = function(argument)
    backward(output, seed)
    return output.value, argument.gradient


def _same(g: Array) -> Array:
    return g


def _binary(result: Array, left: Value, right: Value, *slopes: Callable[[Array], Array]) -> Var:
    def pullback(g: Array) -> list[Array | None]:
        return [
            _sum_to(slope(g), np.shape(x.value)) if type(x) is Var else None
            for x, slope in zip((left, right), slopes, strict=True)
        ]

    return record(result, (left, right), pullback)


def _sum_to(gradient: Array, shape: tuple[int, ...]) -> Array:
    """Undo broadcasting."""
    if np.shape(gradient) == shape:
        return gradient
    gradient = gradient.sum(axis=tuple(range(gradient.ndim - len(shape))))
    return gradient.sum(axis=tuple(i for i, n in enumerate(shape) if n == 1), keepdims=True)


def _elementwise(
    function: Callable[[Array], Array], slope: Callable[[Array, Array], Array]
) -> Callable[[Value], Value]:
    def operation(x: Value) -> Value:
        result = function(raw(x))
        return record(result, (x,), lambda g: (g * slope(x.value, result),))

    return operation


exp = _elementwise(np.exp, lambda x, y: y)
log = _elementwise(np.log, lambda x, y: 1 / x)
reciprocal = _elementwise(lambda x: 1.0 / x, lambda x, y: -y * y)
inverse_sqrt = _elementwise(lambda x: 1.0 / np.sqrt(x), lambda x, y: -0.5 * y / x)
normal_cdf = _elementwise(special.ndtr, lambda x, y: np.exp(-x * x / 2) / np.sqrt(2 * np.pi))
# The slope at 0 is taken as 0: a root of a sum of squares is flat in the rows where all are 0.
sqrt = _elementwise(np.sqrt, lambda x, y: 0.5 * (y > 0) / np.maximum(y, 1e-150))


def total(x: Value) -> Value:
    return record(raw(x).sum(), (x,), lambda g: (np.full(x.value.shape, g),))


def sum_of_squares(parts: Sequence[Value]) -> Value:
    result = np.square(raw(parts[0]))
    for part in parts[1:]:
        result += np.square(raw(part))

    def pullback(g: Array) -> list[Array]:
        twice = 2 * g
        return [twice * raw(part) for part in parts]

    return record(result, parts, pullback)


def widen(x: Value, width: int) -> Value:
    """Repeat a last axis of length 1."""
    values = raw(x)
    if values.shape[-1] == width:
        return x
    return record(np.repeat(values, width, axis=-1), (x,), lambda g: (g.sum(-1, keepdims=True),))


def stack(rows: Sequence[Value], width: int) -> Value:
    """Rows of length 1 or `width` as one matrix."""
    rows = [widen(row, width) for row in rows]
    if len(rows) == 1:
        return record(raw(rows[0])[None], rows, list)
    return record(np.stack([raw(row) for row in rows]), rows, list)


def concatenate(parts: Sequence[Value]) -> Value:
    ends = np.cumsum([len(raw(part)) for part in parts])[:-1]
    joined = np.concatenate([raw(part) for part in parts])
    return record(joined, parts, lambda g: np.split(g, ends))


def add_at(base: Value, additions: Sequence[tuple[Any, Value]]) -> Value:
    """`base` with each (index, amount) added at its index along the first axis."""
    if not additions:
        return base
    result = raw(base).copy()
    for index, amount in additions:
        result[index] += raw(amount)
    inputs = [base, *(amount for _, amount in additions)]
    return record(result, inputs, lambda g: [g, *(g[index] for index, _ in additions)])


def take(x: Value, codes: Array) -> Value:
    """One value per group, spread to the rows."""
    values = raw(x)
    return record(values.take(codes), (x,), lambda g: (np.bincount(codes, g, len(values)),))


def sum_runs(x: Value, bounds: Array) -> Value:
    """Sums over the runs of rows that start at `bounds[:-1]`."""
    sums = np.add.reduceat(raw(x), bounds[:-1], axis=-1)
    return record(sums, (x,), lambda g: (np.repeat(g, np.diff(bounds), axis=-1),))
