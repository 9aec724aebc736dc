"""NumPy functions with known gradients, as PyTensor operations."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayessev.likelihood import tape
from bayessev.likelihood.tape import Array

# PyTensor calls these operations through Python, which is as intended: their work is compiled.
warnings.filterwarnings("ignore", "Numba will use object mode to run bayessev")


class ArrayOp(Op):
    """`forward(*inputs)` gives one float array of `ndim` dimensions.

    `backward(cotangent, *inputs)` gives the gradient of each of the first `smooth` inputs; the
    others, such as outcomes, have none. `source` is whatever the operation stands for.
    """

    def __init__(
        self,
        forward: Callable[..., Array],
        backward: Callable[..., Sequence[Array]],
        ndim: int = 1,
        smooth: int = 1,
        source: Any = None,
    ) -> None:
        self.forward, self.backward = forward, backward
        self.ndim, self.smooth, self.source = ndim, smooth, source

    def __str__(self) -> str:
        return "bayessev_function"

    def make_node(self, *inputs: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [output])

    def perform(self, _node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        with np.errstate(all="ignore"):
            outputs[0][0] = np.array(self.forward(*map(np.array, inputs)), float, order="C")

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[place < self.smooth] for place in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], _outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        gradients = _Gradient(self)(cotangents[0], *inputs, return_list=True)
        return [*gradients, *(DisconnectedType()() for _ in inputs[self.smooth :])]


class _Gradient(Op):
    def __init__(self, of: ArrayOp) -> None:
        self.of = of

    def __str__(self) -> str:
        return "bayessev_gradient"

    def make_node(self, cotangent: Any, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=x.type.shape) for x in inputs[: self.of.smooth]]
        return Apply(self, [cotangent, *inputs], outputs)

    def perform(self, _node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        with np.errstate(all="ignore"):
            gradients = self.of.backward(*map(np.array, inputs))
        for output, gradient in zip(outputs, gradients, strict=True):
            output[0] = np.array(gradient, float, order="C")


def taped_op(function: Callable[..., tape.Value], smooth: int = 1, source: Any = None) -> ArrayOp:
    """A vector function that is written with the operations of `tape`."""

    def backward(cotangent: Array, *inputs: Array) -> list[Array]:
        shared: tape.Tape = []
        arguments = [tape.Var(x, shared) for x in inputs[:smooth]]
        tape.backward(function(*arguments, *inputs[smooth:]), cotangent)
        return [argument.gradient for argument in arguments]

    return ArrayOp(function, backward, 1, smooth, source)


def observed_variable(
    name: str,
    parameters: Sequence[Any],
    signature: str,
    draw: Callable[..., Array],
    log_probability: Callable[..., Any],
    **options: Any,
) -> Any:
    """Add an integer variable to the current PyMC model. `options` are dims, shape or observed.

    `draw(rng, size, *parameters)` takes arrays, `log_probability(value, *parameters)` tensors.
    """
    return pm.CustomDist(
        name,
        *parameters,
        logp=log_probability,
        random=lambda *values, rng, size: np.ascontiguousarray(draw(rng, size, *values), np.int64),
        support_point=lambda variable, *_: pt.zeros_like(variable),
        signature=signature,
        dtype="int64",
        class_name="bayessev_outcome",
        **options,
    )
