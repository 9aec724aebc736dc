"""A latent class model as a PyMC model, with the class summed out."""

import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold

from bayessev.design.class_patterns import merge_patterns
from bayessev.design.latent_classes import ClassProblem
from bayessev.errors import DataError
from bayessev.inference.class_results import OBSERVED
from bayessev.inference.class_target import ClassPriors
from bayessev.inference.graph import MAX_CRASHES
from bayessev.inference.ops import ArrayOp, observed_variable
from bayessev.inference.priors import DEFAULT_SD
from bayessev.likelihood.latent_classes import ClassLikelihood, draw_categories

ITEM_CONCENTRATION = 1.0
MEMBERSHIP_SD = DEFAULT_SD["membership"]


def profile_names(problem: ClassProblem) -> list[str]:
    """The variable that holds each column's probabilities, as [class, category]."""
    stems = [re.sub(r"\W", "_", name) for name in problem.spec.columns]
    unique = len(set(stems)) == len(stems)
    return [f"profile_{stem}" if unique else f"profile_{j}_{stem}" for j, stem in enumerate(stems)]


def class_coords(problem: ClassProblem) -> dict[str, Any]:
    """The labels of every parameter's axes."""
    named = zip(profile_names(problem), problem.codings, strict=True)
    coords = {"latent_class": problem.labels, "membership_term": [t.label for t in problem.terms]}
    return coords | {category_axis(name): coding.keys for name, coding in named}


def category_axis(profile_name: str) -> str:
    return "category" + profile_name.removeprefix("profile")


def build_class_graph(problem: ClassProblem) -> pm.Model:
    """Both priors treat the classes alike, so relabelling a draw leaves its density as it was."""
    if problem.n_obs > MAX_CRASHES:
        raise DataError(
            f"NUTS takes {MAX_CRASHES:,} rows at most, not {problem.n_obs:,}. Use mle()."
        )
    items, classes, terms = _Items(problem), int(problem.spec.classes), len(problem.terms)
    axes = {"row": np.arange(problem.n_obs), "variable": list(problem.spec.columns)}
    by_term = ("membership_term", "latent_class")
    with pm.Model(coords=class_coords(problem) | axes) as model:
        coefficients = pt.zeros((terms, 1))
        if classes > 1:
            coefficients = pm.ZeroSumNormal("membership_std", sigma=MEMBERSHIP_SD, dims=by_term)
        against_first = problem.to_user_units.T @ (coefficients - coefficients[:, 0, None])
        pm.Deterministic("membership", against_first, dims=by_term)
        weights = items.likelihood.group_weights
        prior = pt.special.softmax(problem.patterns.covariates @ coefficients, axis=1)
        pm.Deterministic("class_share", weights / weights.sum() @ prior, dims="latent_class")
        profiles = [
            _profile(name, classes, size)
            for name, size in zip(profile_names(problem), problem.patterns.sizes, strict=True)
        ]
        observed_variable(
            OBSERVED,
            [pt.concatenate([coefficients.T, *profiles], axis=1).ravel()],
            f"(k)->({len(profiles)})",
            items.draw,
            lambda y, vector: ArrayOp(items.log_likelihood, items.gradient)(vector.ravel(), y),
            observed=items.observed,
            dims=tuple(axes),
        )
    return model


def stated_priors(model: pm.Model, problem: ClassProblem) -> ClassPriors:
    """The priors as the graph states them. Its likelihood is compiled already, so reading these
    off is all that compiling the graph would add."""
    stated = {
        rv.name: constant_fold(rv.owner.op.dist_params(rv.owner)[:1])[0] for rv in model.free_RVs
    }
    certain = np.ones((problem.spec.classes, 1))
    concentration = np.hstack([stated.get(name, certain) for name in profile_names(problem)])
    return ClassPriors(concentration, float(np.ravel(stated.get("membership_std", 1.0))[0]))


def _profile(name: str, classes: int, size: int) -> Any:
    dims = ("latent_class", category_axis(name))
    if size == 1:
        return pm.Deterministic(name, pt.ones((classes, 1)), dims=dims)
    return pm.Dirichlet(name, np.full((classes, size), ITEM_CONCENTRATION), dims=dims)


class _Items:
    """The observed variable: each crash's category in each column, from 0, or -1 if missing."""

    def __init__(self, problem: ClassProblem) -> None:
        self.problem, self.likelihood = problem, ClassLikelihood(problem.patterns)
        self.units, self.weights = problem.crashes
        self.observed = problem.patterns.categories[self.units]

    def _split(self, vector: np.ndarray) -> list[np.ndarray]:
        by_class = np.reshape(vector, (self.problem.spec.classes, -1))
        return np.split(by_class, [len(self.problem.terms)], axis=1)

    def _likelihood_of(self, y: np.ndarray) -> tuple[ClassLikelihood, np.ndarray]:
        if np.array_equal(y, self.observed):
            return self.likelihood, self.units
        own, y = self.problem.patterns, y.astype(np.int64)
        if (y < -1).any() or (y >= own.sizes).any():  # The kernel indexes by them.
            raise DataError("Code each column's categories from 0, and a missing item as -1.")
        items = np.where(y < 0, -1, y + own.offsets)
        x = own.covariates[own.group[self.units]]
        patterns = merge_patterns(items.T, own.sizes, x.T, self.weights)
        return ClassLikelihood(patterns), patterns.of_row

    def log_likelihood(self, vector: np.ndarray, y: np.ndarray) -> np.ndarray:
        (likelihood, units), (coefficients, items) = self._likelihood_of(y), self._split(vector)
        return (
            likelihood.expect(likelihood.prior(coefficients), items).pointwise[units] * self.weights
        )

    def gradient(
        self, cotangent: np.ndarray, vector: np.ndarray, y: np.ndarray
    ) -> list[np.ndarray]:
        (likelihood, units), (coefficients, items) = self._likelihood_of(y), self._split(vector)
        prior = likelihood.prior(coefficients)
        step = likelihood.expect(prior, items, np.bincount(units, cotangent * self.weights))
        membership = likelihood.membership_gradient(prior, step.group_counts)
        return [np.hstack([membership, step.item_counts / items]).ravel()]

    def draw(self, rng: np.random.Generator, _size: Any, vector: np.ndarray) -> np.ndarray:
        """New categories, with the same items missing as in the data."""
        (coefficients, items), patterns = self._split(vector), self.problem.patterns
        prior = self.likelihood.prior(coefficients)[patterns.group[self.units]]
        return np.where(self.observed < 0, -1, draw_categories(prior, items, patterns.sizes, rng))
