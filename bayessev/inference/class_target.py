"""The posterior of the latent class graph, in coordinates that suit NUTS.

On the logit scale, an item that a class never shows has a long tail on one side and a cliff on
the other, on which NUTS diverges. So each item's odds against the commonest category of its column
are `expm1(softplus(z) / c)`, with c that category's count: such an item is then exactly logistic
in z, and a frequent one nearly normal.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayessev.inference.class_search import Solution
from bayessev.likelihood.latent_classes import (
    ClassLikelihood,
    column_totals,
    commonest,
    normalised,
)


class ClassPriors(NamedTuple):
    """Each item's Dirichlet concentration, and the sd of the membership coefficients."""

    concentration: np.ndarray
    membership_sd: float


class ClassTarget:
    """A position holds the coefficients of classes 2, 3, ... against class 1, then every z.

    Each is divided by its rough standard deviation, and `start` lies near the mode.
    """

    def __init__(self, likelihood: ClassLikelihood, priors: ClassPriors, near: Solution) -> None:
        self.likelihood, self.sizes = likelihood, likelihood.patterns.sizes
        self.priors, self.shape = priors, near.coefficients.shape
        step = likelihood.expect(likelihood.prior(near.coefficients), near.probabilities)
        counts = step.item_counts + priors.concentration
        base = commonest(counts, self.sizes)
        self.free = ~base
        self.base_counts = column_totals(counts * base, self.sizes)[self.free]
        spread = (step.group_counts.T @ likelihood.patterns.covariates**2 + 1)[1:] ** -0.5
        self.scale = np.concatenate([spread.ravel(), np.sqrt(counts[self.free] + 1)])
        finite = np.clip(near.coefficients, -3 * priors.membership_sd, 3 * priors.membership_sd)
        self.start = self.position(finite, normalised(counts, self.sizes))

    def _unpack(self, position: np.ndarray) -> tuple[np.ndarray, ...]:
        head, z = np.split(position * self.scale, [(self.shape[0] - 1) * self.shape[1]])
        coefficients = np.concatenate([np.zeros(self.shape[1]), head]).reshape(self.shape)
        exponent = np.logaddexp(0, z) / self.base_counts
        odds = np.ones(self.free.shape)
        odds[self.free] = np.expm1(exponent)
        rise = expit(z)
        logit_slope = rise / self.base_counts / -np.expm1(-exponent)
        centred = coefficients - coefficients.mean(axis=0)
        return centred, normalised(odds, self.sizes), rise, logit_slope

    def parameters(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, summing to zero over the classes, and the item probabilities."""
        coefficients, probabilities, *_ = self._unpack(position)
        return coefficients, probabilities

    def position(self, coefficients: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """The inverse of `parameters`."""
        odds = (probabilities / column_totals(probabilities * ~self.free, self.sizes))[self.free]
        softplus = self.base_counts * np.log1p(odds)
        z = softplus + np.log(-np.expm1(-softplus))
        return np.concatenate([(coefficients[1:] - coefficients[0]).ravel(), z]) / self.scale

    def __call__(self, position: np.ndarray, with_data: bool = True) -> tuple[float, np.ndarray]:
        """The log posterior, or else the log prior, up to a constant, and its gradient."""
        with np.errstate(all="ignore"):  # a wild step just scores minus infinity
            coefficients, probabilities, rise, logit_slope = self._unpack(position)
            by_coefficient = -coefficients / self.priors.membership_sd**2
            value = (by_coefficient * coefficients).sum() / 2 + np.log(logit_slope).sum()
            counts = self.priors.concentration.copy()
            value += (counts * np.log(probabilities)).sum()
            if with_data:
                prior = self.likelihood.prior(coefficients)
                step = self.likelihood.expect(prior, probabilities)
                value += step.log_likelihood
                counts += step.item_counts
                by_coefficient += self.likelihood.membership_gradient(prior, step.group_counts)
            by_logit = (counts - probabilities * column_totals(counts, self.sizes))[self.free]
            by_z = (by_logit - 1) * logit_slope + rise / self.base_counts + 1 - rise
            gradient = np.concatenate([by_coefficient[1:].ravel(), by_z]) * self.scale
        return (float(value) if np.isfinite(value) else -np.inf), gradient

    def scores(self, position: np.ndarray) -> np.ndarray:
        """Each pattern's gradient in the position, as [coordinate, pattern]."""
        coefficients, probabilities, _, logit_slope = self._unpack(position)
        scores = self.likelihood.scores(coefficients, probabilities)
        by_class = scores.reshape(len(scores), self.shape[0], -1)
        membership = by_class[:, 1:, : self.shape[1]].reshape(len(scores), -1)
        items = by_class[:, :, self.shape[1] :][:, self.free] * logit_slope
        return (np.hstack([membership, items]) * self.scale).T
