"""The first primitive: outcome probabilities on any rows, under any draw."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayessev.data.labels import as_label, distinct, spread
from bayessev.design.rows import Rows, merge_rows
from bayessev.design.selection import describe_missing, missing_by_column, with_columns
from bayessev.errors import DataError, count_of, listing, require_choice, warn
from bayessev.estimates.estimates import Estimates, Uncertain
from bayessev.estimates.group_values import with_group_values
from bayessev.likelihood.block import cut_points
from bayessev.likelihood.likelihood import Likelihood, Plan
from bayessev.likelihood.linear import Inputs
from bayessev.likelihood.rules import FINEST_LEVEL, uses_sobol
from bayessev.likelihood.tape import Array

SMALL_BLOCK = 4096  # rows whose probabilities stay in the second-level cache
_HELD_AT_ONCE = 2 * 10**7  # draws x levels x rows
_RELATIVE_ERROR = 1e-4


def population(estimates: Estimates, rows: Rows, block_rows: int = SMALL_BLOCK) -> Likelihood:
    """The model on these rows, averaged over every random parameter and class."""
    return Likelihood(estimates.layout, rows, Plan(level=prediction_level(estimates)), block_rows)


def prediction_level(estimates: Estimates) -> int:
    """The coarsest integral whose probabilities the next finer one confirms."""

    def find() -> int:
        rows = estimates.problem.rows
        some = rows.part(np.unique(np.linspace(0, len(rows) - 1, 1000).astype(np.intp)))
        likelihood = Likelihood(estimates.layout, some, Plan(level=1))
        current = likelihood.probabilities(estimates.point)
        for level in range(1, FINEST_LEVEL):
            finer = likelihood.at_level(level + 1).probabilities(estimates.point)
            slack = 100 if uses_sobol(len(likelihood.integrand.dists), level) else 1
            if (np.abs(finer - current) <= slack * _RELATIVE_ERROR * (finer + 1e-4)).all():
                return level
            current = finer
        return FINEST_LEVEL

    return estimates.remembered("prediction level", find) if estimates.layout.random else 0


def complete_rows(
    estimates: Estimates, data: pd.DataFrame | None, groups: bool = False
) -> tuple[pd.DataFrame, Array]:
    """The table with the model's columns, and which of its rows have them all."""
    spec = estimates.problem.spec
    names = [*spec.covariates, *(spec.groupings if groups else [])]
    frame = estimates.problem.frame if data is None else with_columns(data, names)
    missing = missing_by_column(frame, names)
    complete = ~np.any([np.zeros(len(frame), bool), *missing.values()], axis=0)
    if not complete.any():
        raise DataError(f"No rows are complete: values are missing in {describe_missing(missing)}.")
    if missing:
        warn(
            f"No result for {count_of((~complete).sum())} with missing values: {describe_missing(missing)}."
        )
    return frame, complete


def crossing_doubts(estimates: Estimates, x: Array, vectors: Array, what: str = "row") -> list[str]:
    """A warning if cumulative curves cross on these rows, at the estimate or in any draw."""
    layout = estimates.layout
    parts = [c for c in layout.components if c.nonparallel is not None]
    if not parts or not x.size:
        return []
    linears = [linear for c in parts for linear in (c.nonparallel, c.gaps) if linear is not None]
    used = np.isin(np.arange(len(x)), np.concatenate([linear.entries[1] for linear in linears]))
    rows = merge_rows(x * used[:, None])

    def crossed(theta: Array) -> Array:
        cuts = (cut_points(component, Inputs(theta, rows.x)) for component in parts)
        return np.any([(np.diff(points, axis=0) < 0).any(axis=0) for points in cuts], axis=0)

    with np.errstate(all="ignore"):
        at_point = crossed(estimates.point)
        in_any, draws = at_point.copy(), 0
        for theta in vectors:
            found = crossed(theta)
            in_any, draws = in_any | found, draws + found.any()
    if not in_any.any():
        return []
    terms = dict.fromkeys(layout.columns[column].label for column in linears[0].entries[1])
    in_draws = f", and on {rows.counts @ in_any:,.0f} in {draws:,} of {len(vectors):,} draws"
    return [
        f"The non-parallel terms {listing(terms)} make the cumulative curves cross on "
        f"{count_of(rows.counts @ at_point, what)} at the estimate{in_draws * bool(len(vectors))}. "
        "The model does not hold there: the crossed level is given probability 0 and the next "
        "level less. Stay within the fitted data, or make those terms parallel."
    ]


def probabilities(
    estimates: Estimates,
    frame: pd.DataFrame,
    groups: str = "population",
    intervals: bool = False,
    draws: int | None = None,
) -> dict[str, Array]:
    """The estimate and, on request, lower and upper, each as (rows, levels). Rows are complete."""
    require_choice("groups", groups, ("population", "own"))
    x = estimates.problem.matrix(frame)
    uses_draws = intervals or estimates.method == "nuts"
    vectors, point = estimates.vectors(draws), estimates.point
    if groups == "own" and estimates.layout.groupings:
        vectors, point = with_group_values(estimates, draws if uses_draws else 0)
    vectors = vectors if uses_draws else vectors[:0]
    if frame is not estimates.problem.frame or estimates.method == "fixed":
        for doubt in crossing_doubts(estimates, x, vectors):
            warn(doubt)

    levels, names = len(estimates.layout.levels), ["estimate", *["lower", "upper"] * intervals]
    result = {name: np.empty((len(frame), levels)) for name in names}
    step = max(_HELD_AT_ONCE // (levels * max(len(vectors), 1)), 256)
    for chosen, rows, plan, places in _by_known_groups(estimates, frame, x, groups == "own"):
        pieces = []
        for start in range(0, len(rows), step):
            likelihood = Likelihood(estimates.layout, rows.part(slice(start, start + step)), plan)
            shares = estimates.over(likelihood.probabilities, vectors[:, places], point[places])
            pieces.append(_summarised(shares, names))
        for name in names:
            result[name][chosen] = np.hstack([piece[name] for piece in pieces]).T[rows.inverse]
    return result


def _summarised(shares: Uncertain, names: Sequence[str]) -> dict[str, Array]:
    columns = shares.columns() if len(names) > 1 else {"estimate": shares.estimate}
    return {name: columns[name].reshape(shares.estimate.shape) for name in names}


def _by_known_groups(
    estimates: Estimates, frame: pd.DataFrame, x: Array, own: bool
) -> Iterator[tuple[Array, Rows, Plan, Array]]:
    """Rows that belong to known groups of the same groupings, with the vector's places for them."""
    problem, layout, level = estimates.problem, estimates.layout, prediction_level(estimates)
    labels = {name: problem.groups[name][1] for name in layout.groupings if own}
    codes = {name: known_codes(index, frame[name]) for name, index in labels.items()}
    pattern = sum(
        ((found >= 0) << bit for bit, found in enumerate(codes.values())), np.zeros(len(frame), int)
    )
    for value in np.unique(pattern):
        chosen, places, start = (
            np.flatnonzero(pattern == value),
            [np.arange(len(estimates.point))],
            len(estimates.point),
        )
        known = [name for bit, name in enumerate(codes) if value >> bit & 1]
        for name, index in labels.items():
            size = len(index) * len(layout.groupings[name])
            places, start = (
                places + [np.arange(start, start + size)] * (name in known),
                start + size,
            )
        rows = merge_rows(x[:, chosen], groups={name: codes[name][chosen] for name in known})
        plan = Plan(given={name: len(labels[name]) for name in known}, level=level)
        yield chosen, rows, plan, np.concatenate(places)


def known_codes(labels: pd.Index, column: pd.Series) -> Array:
    """Each row's place among a fit's groups, or -1 for a new group. 7, 7.0 and "7" are one."""
    codes, found = distinct(column)
    places = {as_label(label): place for place, label in enumerate(labels)}
    return spread([places.get(as_label(value), -1) for value in found], codes, -1)
