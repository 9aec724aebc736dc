"""Linear predictors, and the route by which gradients return to the parameters."""

import numpy as np

from bayessev.design.layout import Linear
from bayessev.likelihood.elementary import dot, inlined, kernel, summing_kernel
from bayessev.likelihood.families import BLOCK
from bayessev.likelihood.tape import Array, Value, Var, raw, record

type Either = tuple[Array, Array]


def either_precision(x: Array) -> Either:
    """`x` as (single, double), one of them empty, so that one compiled kernel serves any model."""
    shape = (*x.shape[:-2], 0, x.shape[-1])
    return (x, np.empty(shape)) if x.dtype == np.float32 else (np.empty(shape, np.float32), x)


@kernel
def _predict_block(
    x: Array, start: int, entries: Array, theta: Array, channel: int, out: Array
) -> None:
    """One channel's predictor for the rows from `start`. Four columns share each pass."""
    stop = start + len(out)
    out[:] = 0.0
    e, last = np.searchsorted(entries[0], channel), np.searchsorted(entries[0], channel + 1)
    column, parameter = entries[1], entries[2]
    while e + 4 <= last:
        x0, x1 = x[column[e], start:stop], x[column[e + 1], start:stop]
        x2, x3 = x[column[e + 2], start:stop], x[column[e + 3], start:stop]
        b0, b1 = theta[parameter[e]], theta[parameter[e + 1]]
        b2, b3 = theta[parameter[e + 2]], theta[parameter[e + 3]]
        for i in range(len(out)):
            out[i] += (b0 * x0[i] + b1 * x1[i]) + (b2 * x2[i] + b3 * x3[i])
        e += 4
    for rest in range(e, last):
        x0, b0 = x[column[rest], start:stop], theta[parameter[rest]]
        for i in range(len(out)):
            out[i] += b0 * x0[i]


@summing_kernel
def _pull_block(
    x: Array, start: int, entries: Array, slope: Array, channel: int, gradient: Array
) -> None:
    """Add the gradient through `_predict_block`."""
    stop = start + len(slope)
    e, last = np.searchsorted(entries[0], channel), np.searchsorted(entries[0], channel + 1)
    column, parameter = entries[1], entries[2]
    while e + 4 <= last:
        x0, x1 = x[column[e], start:stop], x[column[e + 1], start:stop]
        x2, x3 = x[column[e + 2], start:stop], x[column[e + 3], start:stop]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(slope)):
            s0 += slope[i] * x0[i]
            s1 += slope[i] * x1[i]
            s2 += slope[i] * x2[i]
            s3 += slope[i] * x3[i]
        for offset, value in enumerate((s0, s1, s2, s3)):
            gradient[parameter[e + offset]] += value
        e += 4
    for rest in range(e, last):
        gradient[parameter[rest]] += dot(slope, x[column[rest], start:stop])


@inlined
def predict_block(
    x: Either, start: int, entries: Array, theta: Array, channel: int, out: Array
) -> None:
    if len(x[0]):
        _predict_block(x[0], start, entries, theta, channel, out)
    else:
        _predict_block(x[1], start, entries, theta, channel, out)


@inlined
def pull_block(
    x: Either, start: int, entries: Array, slope: Array, channel: int, gradient: Array
) -> None:
    if len(x[0]):
        _pull_block(x[0], start, entries, slope, channel, gradient)
    else:
        _pull_block(x[1], start, entries, slope, channel, gradient)


@kernel
def _predict(x: Either, entries: Array, theta: Array, channels: int) -> Array:
    out = np.empty((channels, x[0].shape[1]))
    for start in range(0, out.shape[1], 4 * BLOCK):
        for channel in range(channels):
            predict_block(
                x, start, entries, theta, channel, out[channel, start : start + 4 * BLOCK]
            )
    return out


@kernel
def _pull(x: Either, entries: Array, slopes: Array, gradient: Array) -> None:
    for start in range(0, slopes.shape[1], 4 * BLOCK):
        for channel in range(len(slopes)):
            slope = slopes[channel, start : start + 4 * BLOCK]
            pull_block(x, start, entries, slope, channel, gradient)


class Inputs:
    """The parameters as a block of rows sees them.

    With `gradient` of shape (parameters,), a backward pass adds the total gradient to it; with
    shape (parameters, rows), each row's own score.
    """

    def __init__(self, theta: Array, x: Array, gradient: Array | None = None) -> None:
        self.theta, self.x, self.gradient = theta, x, gradient
        self.size = x.shape[1]
        self._root = (None if gradient is None else Var(theta, []),)
        self._by_row = gradient is not None and gradient.ndim == 2

    def predictors(self, linear: Linear) -> Value:
        """An array of (channels, rows)."""
        return self._linear(linear, (linear.channels, self.size))

    def predictor(self, linear: Linear) -> Value:
        """The one channel, as (rows,)."""
        return self._linear(linear, (self.size,))

    def _linear(self, linear: Linear, shape: tuple[int, ...]) -> Value:
        x, gradient, by_row = self.x, self.gradient, self._by_row
        either = either_precision(x)

        def pullback(g: Array) -> tuple[None]:
            assert gradient is not None
            slopes = np.ascontiguousarray(g).reshape(linear.channels, -1)
            if by_row:
                for channel, column, parameter in linear.entries.T:
                    gradient[parameter] += slopes[channel] * x[column]
            else:
                _pull(either, linear.entries, slopes, gradient)
            return (None,)

        values = _predict(either, linear.entries, self.theta, linear.channels)
        return record(values.reshape(shape), self._root, pullback)

    def scaled(self, column: int, factor: Value) -> Value:
        """A design column times a factor that is one number, or one per row."""
        x, value = self.x[column], raw(factor)
        if len(value) > 1:
            return factor * x
        product = np.multiply(x, value[0], dtype=float)
        return record(product, (factor,), lambda g: (np.array([dot(np.ascontiguousarray(g), x)]),))

    def constant(self, index: int | Array) -> Value:
        """Parameters that all rows share, with a last axis that broadcasts over the rows."""
        values = self.theta[index, None]
        if self._by_row:
            return self._leaf(np.repeat(values, self.size, axis=-1), index)
        return self._leaf(values, (index, None))

    def vector(self, index: slice) -> Value:
        """Parameters as they lie, such as one value per group."""
        return self._leaf(self.theta[index], index)

    def _leaf(self, values: Array, index: object) -> Value:
        gradient = self.gradient

        def pullback(g: Array) -> tuple[None]:
            assert gradient is not None
            gradient[index] += g  # type: ignore[call-overload]
            return (None,)

        return record(values, self._root, pullback)
