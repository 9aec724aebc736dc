"""What a finished fit shows to be doubtful about its model."""

import itertools

import numpy as np

from bayessev.errors import EstimationError, count_of, listing
from bayessev.estimates.estimates import Estimates
from bayessev.estimates.summary import class_shares
from bayessev.inference.mixtures import ClassLabels
from bayessev.inference.plans import likelihood_of
from bayessev.inference.priors import Priors
from bayessev.inference.space import Space
from bayessev.likelihood.block import cut_points
from bayessev.likelihood.linear import Inputs
from bayessev.likelihood.tape import Array

_HALF_NORMAL_SD = np.sqrt(1 - 2 / np.pi)
_HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)
_EMPTY_SHARE = 0.02


def wall_doubts(estimates: Estimates) -> list[str]:
    """Rows on which the no-crossing constraint, not the data, decides a level's probability."""
    layout, rows, doubts = estimates.layout, estimates.problem.rows, []
    for number, component in enumerate(layout.components, 1):
        if component.nonparallel is None or len(component.thresholds) < 2:
            continue
        vectors = estimates.vectors(200) if estimates.method == "nuts" else estimates.point[None]
        total = squares = 0.0
        for theta in vectors:
            gaps = np.diff(cut_points(component, Inputs(theta, rows.x)), axis=0)
            total, squares = total + gaps / len(vectors), squares + gaps**2 / len(vectors)
        # A posterior that is cut off at 0 has a mean within about 1.5 sds of it.
        spread = np.sqrt(np.maximum(squares - total**2, 0))
        pressed = total <= np.maximum(1.5 * spread, 1e-4 * np.max(total))
        if pressed.any():
            terms = [layout.columns[c].label for c in component.nonparallel.channel(0)[0]]
            levels = [
                level for level, hit in zip(layout.levels[1:-1], pressed, strict=True) if hit.any()
            ]
            where = f" in class {number}" if len(layout.components) > 1 else ""
            doubts.append(
                f"The no-crossing constraint binds{where}: "
                f"without it the non-parallel terms {listing(terms)} would give {listing(levels)} "
                f"a negative probability on {count_of(rows.counts @ pressed.any(axis=0))}. "
                "Estimates lie at or near that boundary, so their standard errors are rough. Make "
                "fewer terms non-parallel, or merge sparse levels."
            )
    return doubts


def sign_doubts(estimates: Estimates, wrong_signs: tuple[int, ...]) -> list[str]:
    terms = [estimates.layout.random[k] for k in wrong_signs]
    return [
        f"{term.label!r} is {term.dist.replace('_', ' ')}, but the data want the other sign: its "
        f"fixed coefficient is {'negative' if term.sign > 0 else 'positive'}. Use "
        f"dist={'negative_lognormal' if term.sign > 0 else 'lognormal'!r} or 'normal'."
        for term in terms
    ]


def sd_doubts(estimates: Estimates, space: Space) -> list[str]:
    """An MLE at zero, or a posterior that piles up there."""
    doubts = []
    for place in space.sds:
        sd, error = estimates.point[place], np.sqrt(estimates.covariances["model"][place, place])
        if error * space.unit[place] > 10:
            continue  # not identified, which has its own warning
        if sd < (0.02 * error if estimates.method == "mle" else 1.5 * error):
            where = "is at zero" if estimates.method == "mle" else "cannot be told from zero"
            doubts.append(
                f"The sd of {estimates.layout.parameters[place].label!r} {where}: the data show no "
                "variation in that coefficient, and a z-test of it does not hold. Make it fixed."
            )
    return doubts


def prior_doubts(space: Space, priors: Priors, free: Array) -> list[str]:
    """Parameters that the data hardly move from their prior, or push far out in it."""
    free = free.reshape(-1, free.shape[-1])[:, : space.size]
    mean, sd, labels = (
        free.mean(axis=0),
        free.std(axis=0),
        [p.label for p in space.layout.parameters],
    )
    is_sd, is_gap = (np.isin(np.arange(space.size), places) for places in (space.sds, space.gaps))
    echoes = (
        is_sd
        & (sd > 0.7 * _HALF_NORMAL_SD * priors.sd)
        & (mean > 0.6 * _HALF_NORMAL_MEAN * priors.sd)
    )
    doubts = [
        f"The posterior of the sd of {labels[i]!r} only repeats its prior: the data say almost "
        "nothing about it. Do not report it as a finding; make the coefficient fixed."
        for i in np.flatnonzero(echoes)
    ]
    # Normal theory: the prior pulls the mean by (sd / prior sd)^2 of its distance from there.
    pull = np.abs(mean - priors.mean) * sd / priors.sd**2
    led = priors.is_default & ~is_sd & ~is_gap & ((sd > 0.5 * priors.sd) | (pull > 0.5))
    if led.any():
        doubts.append(
            f"The default prior shapes {listing(labels[i] for i in np.flatnonzero(led))}: the data "
            "alone say little, as under separation or near-collinear terms. Merge sparse "
            "categories, centre a variable before squaring it, or set a prior that you can defend."
        )
    return doubts


def require_representable(estimates: Estimates, space: Space) -> None:
    """Parameters are reported where every covariate is 0. Far from the data that can take a gap
    below rounding, or a scale past the largest number, which would bend the fit."""
    vectors = estimates.vectors(None) if estimates.method == "nuts" else estimates.point[None]
    for component in estimates.layout.components:
        spreads = [component.scale, *(term.sd_shift for term in component.random)]
        for linear, most in [(component.gaps, 15), *((linear, 200) for linear in spreads)]:
            for _, column, parameter in [] if linear is None else linear.entries.T:
                mean, sd = space.moments.mean[column], space.moments.sd[column]
                if abs(mean) > 10 * sd and np.abs(vectors[:, parameter] * mean).max() > most:
                    label = estimates.layout.columns[column].label
                    raise EstimationError(
                        f"{label!r} lies near {mean:g}, too far from 0 for a term that multiplies "
                        f"other parameters. Write center({label}) there."
                    )


def scale_doubts(estimates: Estimates, space: Space) -> list[str]:
    for component in estimates.layout.components:
        if component.scale is not None:
            columns, parameters = component.scale.channel(0)
            mean, sd = space.moments.mean[columns], space.moments.sd[columns]
            far = (np.abs(mean) > 10 * sd) & (np.abs(mean * estimates.point[parameters]) > 1)
            if far.any():
                return [
                    "The scale term "
                    f"{listing(estimates.layout.columns[c].label for c in columns[far])} lies far "
                    "from 0, where the other coefficients are measured, so they are hard to read. "
                    "Probabilities and effects are sound. Wrap it in center()."
                ]
    return []


def class_doubts(estimates: Estimates) -> list[str]:
    """Classes that are empty, that repeat another, or that the data barely tell apart."""
    layout, doubts = estimates.layout, []
    if layout.membership is None:
        return []
    remedy = "Use fewer classes, or shared= terms."
    shares = estimates.over_draws(class_shares(estimates), 400).columns()
    for c in np.flatnonzero(shares["estimate"] < _EMPTY_SHARE):
        doubts.append(
            f"Class {c + 1} is nearly empty, with {shares['estimate'][c]:.1%} of the rows. {remedy}"
        )
    vague = np.flatnonzero(
        (shares["lower"] < 0.25 * shares["estimate"]) | (shares["upper"] - shares["lower"] > 0.5)
    )
    if len(vague):
        doubts.append(
            f"Barely identified: the data hardly fix the size of class {listing(vague + 1)}. "
            f"{remedy}"
        )
    own, likelihood = ClassLabels(layout).own, likelihood_of(estimates.problem, estimates.plan)
    predicted, weights = likelihood.class_probabilities(estimates.point), likelihood.rows.weights
    for a, b in itertools.combinations(range(len(own)), 2):
        contrast = np.eye(len(estimates.point))[own[a]] - np.eye(len(estimates.point))[own[b]]
        gap = contrast @ estimates.point
        wald = gap @ np.linalg.pinv(contrast @ estimates.covariance @ contrast.T) @ gap
        distance = np.abs(predicted[a] - predicted[b]).sum(axis=0) @ weights / weights.sum() / 2
        if distance < 0.02 or wald < len(gap) + 2 * np.sqrt(2 * len(gap)):
            doubts.append(
                f"Classes {a + 1} and {b + 1} may be duplicates: their parameters cannot be told "
                f"apart. {remedy}"
            )
    if estimates.facts.get("starts_at_best") == 1 and estimates.facts["starts"] > 1:
        doubts.append(
            f"Only 1 of {estimates.facts['starts']:.0f} starts reached the best optimum, so a "
            f"better one may exist. Raise starts=. {remedy}"
        )
    return doubts
