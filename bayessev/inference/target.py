"""The function of the open parameters that is maximised or sampled."""

from dataclasses import dataclass, replace

import numpy as np

from bayessev.inference.conditioning import Conditioning
from bayessev.inference.space import Space
from bayessev.likelihood import tape
from bayessev.likelihood.likelihood import Likelihood
from bayessev.likelihood.tape import Array, Value, raw


@dataclass(frozen=True, eq=False)
class PriorDensity:
    """Independent priors on a vector: (half-)normals, and symmetric Betas at `shares`."""

    mean: Array
    precision: Array
    shares: Array
    shape: Array

    def leading(self, size: int) -> "PriorDensity":
        """Without the group values that follow the first `size` elements."""
        return replace(self, mean=self.mean[:size], precision=self.precision[:size])

    def __call__(self, free: Value) -> Value:
        """The log density, up to a constant."""
        at = raw(free)
        slope = (self.mean - at) * self.precision
        value = slope @ (at - self.mean) / 2
        if len(self.shares):
            share = at[self.shares]
            value += (self.shape - 1) @ np.log(share * (1 - share))
            slope[self.shares] = (self.shape - 1) * (1 / share - 1 / (1 - share))
        return tape.record(value, (free,), lambda g: (g * slope,))


@dataclass(frozen=True, eq=False)
class Target:
    """The log-likelihood or, with a `prior`, the log posterior. Group values end the vector."""

    space: Space
    likelihood: Likelihood
    prior: PriorDensity | None = None
    conditioning: Conditioning | None = None
    remember: bool = False

    def with_level(self, level: int) -> "Target":
        return replace(self, likelihood=self.likelihood.at_level(level))

    def unpack(self, vector: Value) -> tuple[Value, Value, Value]:
        """The free and the natural vector, and the log-Jacobian from the open one."""
        space, conditioned = self.space, None
        if self.conditioning is not None:
            vector, conditioned = self.conditioning(
                vector, space.constrain(vector[: space.size])[0]
            )
        has_groups = len(raw(vector)) > space.size
        head = vector[: space.size] if has_groups else vector
        if self.prior is not None and space.walls:
            wall = space.wall(head)
            free, log_jacobian = space.constrain(head - wall)
            natural = space.natural(free + wall)
        else:
            free, log_jacobian = space.constrain(head, signed_sds=self.prior is None)
            natural = space.natural(free)
        if not has_groups:
            return free, natural, log_jacobian
        z = vector[space.size :]
        if conditioned is not None:
            log_jacobian = log_jacobian + conditioned
        return tape.concatenate([free, z]), tape.concatenate([natural, z]), log_jacobian

    def natural(self, vector: Value) -> Value:
        return self.unpack(vector)[1]

    def _log_density(self, vector: Value) -> Value:
        free, natural, log_jacobian = self.unpack(vector)
        value, gradient = self.likelihood.value_and_gradient(natural.value, self.remember)
        if self.prior is None:
            return tape.record(np.array(value), (natural,), lambda g: (gradient,))
        prior = self.prior(free)
        total = value + prior.value + log_jacobian.value
        return tape.record(total, (natural, prior, log_jacobian), lambda g: (gradient, g, g))

    def __call__(self, vector: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):  # a wild step just scores minus infinity
            value, gradient = tape.differentiate(self._log_density, vector)
        return (float(value) if np.isfinite(value) else -np.inf), gradient

    def jacobian(self, vector: Array) -> Array:
        """Of the natural parameters in the open ones."""
        with np.errstate(all="ignore"):
            rows = [
                tape.differentiate(self.natural, vector, seed)[1] for seed in np.eye(len(vector))
            ]
        return np.array(rows)
