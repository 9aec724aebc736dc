"""Where a posterior with group parameters lies, and how it is shaped there.

Its joint mode is no guide, since sds run to 0 or grow without the group values noticing. So the
sds are estimated as in a Laplace approximation, and everything else at its mode given them.
"""

from dataclasses import replace

import numpy as np

from bayessev.inference.conditioning import Conditioning, Quadratic
from bayessev.inference.optimise import climb, examine
from bayessev.inference.search import holding, nested_start
from bayessev.inference.target import Target
from bayessev.likelihood.tape import Array

_MOST_DENSE = 250  # group values whose correlations with the rest are worth a dense matrix
_SD_RANGE = (0.1, 5.0)
_NUDGE = 1e-4


def hierarchical_geometry(target: Target) -> tuple[Target, Array, Array]:
    """The target in conditioned coordinates, its centre, and a root of its covariance."""
    space, given = target.space, target.likelihood.given
    terms, size = space.layout.random, max(place.stop for place in given.values())
    sd_places = np.full(size, -1)
    dense = np.arange(size) < space.size
    for k, place in sorted(given.items(), key=lambda item: item[1].stop - item[1].start):
        dense[[terms[k].sd, *(index for _, index in terms[k].correlations)]] = False
        dense[place] = dense[space.size :].sum() + place.stop - place.start <= _MOST_DENSE
        sd_places[place] = terms[k].sd
    places, apart = np.flatnonzero(dense), [p for p in given.values() if not dense[p.start]]
    point = np.concatenate([nested_start(target)[0], np.zeros(size - space.size)])
    variance = np.ones(size)
    root = examine(holding(target, point, places)[0], point[places], widest=1.0).root

    for is_last in [False] * 5 + [True]:
        for place in apart:
            _settle(target, point, variance, place)
        objective, filled = holding(target, point, places)
        point = filled(climb(objective, point[places], root, 1e-2, 100)[0])
        root = examine(objective, point[places], widest=3.0).root
        variance[places] = (root**2).sum(axis=1)
        moved = _with_updated_sds(target, point, variance)
        if is_last or np.abs(moved - point)[space.sds].max() < 0.08:
            break
        point = moved

    prior = (places >= space.size).astype(float)
    values, axes = np.linalg.eigh(np.linalg.inv(root @ root.T) - np.diag(prior))
    curvature = (axes * np.maximum(values, 0)) @ axes.T
    parts = [Quadratic(places, (curvature + np.diag(prior)) @ point[places], curvature, prior)]
    for place in apart:
        precision = 1 / variance[place]
        parts.append(Quadratic(np.r_[place], precision * point[place], precision - 1, np.ones(1)))
    free = space.constrain(point[: space.size])[0]
    conditioning = Conditioning(tuple(parts), sd_places, np.where(free > 0, free, 1.0))

    centre = np.where(dense | (sd_places >= 0), 0.0, point)
    spread = np.where(dense[: space.size], 1.0, 0.5)
    for k, place in given.items():
        information = ((1 - np.clip(variance[place], 0, 1)) ** 2).sum()
        spread[terms[k].sd] = max(free[terms[k].sd], 0.25) / np.sqrt(2 * information + 1)
    return replace(target, conditioning=conditioning), centre, np.diag(spread)


def _settle(target: Target, point: Array, variance: Array, place: slice) -> None:
    """Move one term's group values towards their modes, in place. Given the rest, they are
    independent, so one nudge to all of them gives every curvature."""
    for _ in range(3):
        gradient, nudged = target(point)[1][place], point.copy()
        nudged[place] += _NUDGE
        variance[place] = 1 / np.maximum((gradient - target(nudged)[1][place]) / _NUDGE, 1.0)
        point[place] += np.clip(gradient * variance[place], -1.0, 1.0)


def _with_updated_sds(target: Target, point: Array, variance: Array) -> Array:
    """One step of MacKay's fixed point for each sd."""
    space, moved = target.space, point.copy()
    free = space.constrain(point[: space.size])[0]
    for k, place in target.likelihood.given.items():
        index = space.layout.random[k].sd
        determined = np.clip(1 - variance[place], 0, 1).sum()
        ratio = np.sqrt((point[place] @ point[place] + 0.5) / (determined + 0.5))
        sd = np.clip(free[index] * ratio, *_SD_RANGE)
        moved[place] *= min(free[index] / sd, 1.0)
        free[index] = sd
        moved[index] = space.unconstrain(free)[index]
    return moved
