"""Class labels across draws and chains: undo switching, and tell it from a different mode."""

import numpy as np
from scipy.optimize import linear_sum_assignment

# Two chains are apart when their means differ by this many times the sum of their spreads.
SEPARATION = 2.5
# A chain has settled when its halves' means differ by less than this many standard deviations.
DRIFT = 1.0


def align(features: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """For every draw, the order of classes that is nearest to the pivot in squared distance.

    `features` is [chain, draw, class, feature], on comparable scales, and `pivot` is
    [class, feature]. `features[c, d, permutation[c, d]]` matches the pivot.
    """
    # The squared norms do not depend on the order, so nearest means largest inner product.
    agreement = np.einsum("kf,cdjf->cdkj", pivot, features)
    permutation = np.empty(features.shape[:3], dtype=np.intp)
    for draw in np.ndindex(features.shape[:2]):
        permutation[draw] = linear_sum_assignment(agreement[draw], maximize=True)[1]
    return permutation


def modes(aligned: np.ndarray, log_density: np.ndarray) -> list[list[int]]:
    """Chains grouped by the mode they sit in, the highest mean log density first.

    `aligned` is [chain, draw, parameter] and `log_density` is [chain, draw]. Two chains are in
    different modes when, on some parameter or on the log density, both have settled and their
    draws do not overlap. Chains that still drift merely mix slowly, which R-hat reports.
    """
    chains, draws = log_density.shape
    if draws < 4:
        return [list(range(chains))]
    values = np.concatenate([aligned, log_density[..., None]], axis=2)
    mean, spread = values.mean(axis=1), values.std(axis=1)
    first, second = (half.mean(axis=1) for half in np.array_split(values, 2, axis=1))
    settled = np.abs(first - second) < DRIFT * spread
    rounding = 1e-9 * (1 + np.abs(mean))
    distant = np.abs(mean[:, None] - mean) > SEPARATION * (spread[:, None] + spread) + rounding
    apart = (distant & settled[:, None] & settled).any(axis=2)

    # A drifting chain is apart from none, so it must not bridge two settled modes: each chain
    # joins the nearest group from none of whose members it is apart.
    groups: list[list[int]] = []
    height = mean[:, -1]
    for chain in sorted(range(chains), key=lambda c: (-settled[c].sum(), -height[c])):
        open_groups = [group for group in groups if not apart[chain, group].any()]
        if open_groups:
            min(open_groups, key=lambda g: abs(height[g].mean() - height[chain])).append(chain)
        else:
            groups.append([chain])
    return sorted((sorted(group) for group in groups), key=lambda group: -height[group].mean())
