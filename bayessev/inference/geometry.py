"""Where a posterior with group parameters lies, and coordinates in which NUTS finds it round.

Its joint mode is no guide, since sds run to 0 or grow without the group values noticing. So the
sds are estimated as in a Laplace approximation, and everything else at its mode given them.
"""

from dataclasses import replace

import numpy as np

from bayessev.inference.optimise import climb, examine
from bayessev.inference.search import holding, nested_start
from bayessev.inference.target import Centring, Target
from bayessev.likelihood.tape import Array

_MOST_DENSE = 700  # group values whose correlations with the rest are worth a dense matrix
_SD_RANGE = (0.05, 5.0)


def hierarchical_geometry(target: Target) -> tuple[Target, Array, Array]:
    """The target in partly centred coordinates, its centre, and a root of its covariance."""
    space, given = target.space, target.likelihood.given
    terms, size = space.layout.random, max(place.stop for place in given.values())
    sds = np.array([terms[k].sd for k in given])
    held = [*sds, *(index for k in given for _, index in terms[k].correlations)]
    dense = max(
        [space.size, *(p.stop for p in given.values() if p.stop <= space.size + _MOST_DENSE)]
    )
    point = np.concatenate([nested_start(target)[0], np.zeros(size - space.size)])
    places = np.setdiff1d(np.arange(dense), held)
    variance, root = np.full(size, 0.7), None

    for _ in range(5):
        objective, filled = holding(target, point, places)
        root = examine(objective, point[places], widest=1.0).root if root is None else root
        point = filled(climb(objective, point[places], root, 1e-2, 100)[0])
        root = examine(objective, point[places], widest=3.0).root
        variance[places] = (root**2).sum(axis=1)
        if _update_sds(target, point, variance, dense) < 0.2:
            break

    degree = np.clip(1 - variance[space.size :], 0.0, 1.0) * (np.arange(space.size, size) < dense)
    sd_places = np.concatenate([np.full(p.stop - p.start, terms[k].sd) for k, p in given.items()])
    free = target.unpack(point)[0]
    centred = replace(target, centring=Centring(sd_places, np.log(free[sd_places]), degree))
    factor = np.eye(dense) * 0.5
    factor[np.ix_(places, places)] = root
    for k, place in given.items():
        information = ((1 - np.clip(variance[place], 0, 1)) ** 2).sum()
        factor[terms[k].sd, terms[k].sd] = max(free[terms[k].sd], 0.25) / np.sqrt(
            2 * information + 1
        )
    return centred, point, factor


def _update_sds(target: Target, point: Array, variance: Array, dense: int) -> float:
    """One step of MacKay's fixed point, in place; the largest change in a log sd."""
    space, largest = target.space, 0.0
    free = target.unpack(point)[0][: space.size]
    for k, place in target.likelihood.given.items():
        if place.stop <= dense:
            index = space.layout.random[k].sd
            ratio = np.sqrt(
                (point[place] @ point[place] + 0.5)
                / (np.clip(1 - variance[place], 0, 1).sum() + 0.5)
            )
            sd = np.clip(free[index] * ratio, *_SD_RANGE)
            largest = max(largest, abs(np.log(sd / free[index])))
            point[place] *= np.minimum(free[index] / sd, 1.0)
            free[index] = sd
            point[index] = space.unconstrain(free)[index]
    return largest
