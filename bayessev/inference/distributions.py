"""The observed distributions with per-row predictors, for use in a PyMC model of your own."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayessev.errors import DataError, SpecificationError, require_choice
from bayessev.inference.ops import observed_variable, taped_op
from bayessev.likelihood import families, tape
from bayessev.likelihood.block import FAMILIES, level_slots
from bayessev.likelihood.edges import observed_slots
from bayessev.likelihood.simulation import draw_levels
from bayessev.likelihood.tape import Array, Value


def OrderedSeverity(
    name: str,
    location: Any,
    thresholds: Any,
    *,
    log_scale: Any = 0.0,
    link: str = "logit",
    **options: Any,
) -> Any:
    """An ordered outcome, coded from 0: P(Y <= j) = F((thresholds[j] - location) / exp(log_scale)).

    Args:
        name: The variable's name in the model.
        location: One value per row.
        thresholds: A vector, or a row of thresholds for each row. They must increase.
        log_scale: A number, or one per row.
        link: "logit" or "probit".
        options: `observed`, `dims` or `shape`, as for any PyMC distribution.
    """
    require_choice("link", link, ("logit", "probit"))
    family = FAMILIES[link]

    def rows(location: Value, cuts: Value, log_scale: Value, y: Array) -> Value:
        y = _checked(name, y, len(tape.raw(cuts)) + 1)
        values = families.log_probability(
            family, y, observed_slots(y, location, cuts, tape.exp(-log_scale))
        )
        return values + np.where((np.diff(tape.raw(cuts), axis=0) < 0).any(axis=0), -np.inf, 0.0)

    def log_probability(y: Any, location: Any, cuts: Any, log_scale: Any) -> Any:
        location, log_scale = (_floats(pt.broadcast_to(x, y.shape)) for x in (location, log_scale))
        return taped_op(rows, smooth=3)(location, _floats(pt.atleast_2d(cuts).T), log_scale, y)

    def draw(
        rng: np.random.Generator, size: Any, location: Array, cuts: Array, log_scale: Array
    ) -> Array:
        shape = size or np.broadcast_shapes(
            np.shape(location), np.shape(log_scale), cuts.shape[:-1]
        )
        if (np.diff(cuts) < 0).any():
            raise SpecificationError(
                f"The thresholds of {name!r} do not increase. Give them an ordered prior."
            )
        location, log_scale = (np.broadcast_to(x, shape).ravel() for x in (location, log_scale))
        points = np.broadcast_to(cuts, (*shape, cuts.shape[-1])).reshape(len(location), -1).T
        slots = level_slots(location, points, np.exp(-log_scale))
        return draw_levels(families.level_shares(family, slots), rng).reshape(shape)

    parameters = [location, thresholds, log_scale]
    return observed_variable(name, parameters, "(),(k),()->()", draw, log_probability, **options)


def MultinomialSeverity(name: str, utilities: Any, **options: Any) -> Any:
    """An unordered outcome, coded from 0: a softmax of `utilities`, a row per row of data."""

    def rows(slots: Value, y: Array) -> Value:
        return families.log_probability(
            families.SOFTMAX, _checked(name, y, len(tape.raw(slots))), slots
        )

    def log_probability(y: Any, utilities: Any) -> Any:
        every_row = pt.broadcast_to(utilities, (y.shape[0], utilities.shape[-1]))
        return taped_op(rows)(_floats(every_row.T), y)

    def draw(rng: np.random.Generator, size: Any, utilities: Array) -> Array:
        shape, levels = size or utilities.shape[:-1], utilities.shape[-1]
        slots = np.broadcast_to(utilities, (*shape, levels)).reshape(-1, levels).T
        return draw_levels(families.softmax(slots.astype(float)), rng).reshape(shape)

    return observed_variable(name, [utilities], "(k)->()", draw, log_probability, **options)


def _floats(tensor: Any) -> Any:
    return pt.cast(tensor, "float64")


def _checked(name: str, y: Array, levels: int) -> Array:
    """The kernels index by the outcome, so a stray code must never reach them."""
    if y.min() < 0 or y.max() >= levels:
        raise DataError(
            f"{name!r} runs from {y.min()} to {y.max()}. Code its {levels} levels from 0 to "
            f"{levels - 1}."
        )
    return y.astype(np.int64)
