"""Signs that the levels were given in the wrong order, which would reverse every sign."""

from itertools import pairwise

from bayessev.data.labels import fold, is_code
from bayessev.data.levels import UNKNOWN, OutcomeCoding, resolve_coding
from bayessev.data.limits import MAX_LEVELS
from bayessev.data.presets import PRESETS
from bayessev.errors import listing


def order_doubts(coding: OutcomeCoding, outcome: str) -> list[str]:
    """A warning if a known coding ranks these values otherwise, or holds some to be unknown."""
    given = [(key, level) for key, level in coding.values if level != UNKNOWN]
    # A, B and C alone could as well be grades that run the other way.
    is_kabco = any(key in ("k", "o") for key, _ in given)
    words = [(key, level) for key, level in given if not is_code(key) and (is_kabco or key[1:])]
    for name, preset in PRESETS.items():
        # Numbers mean nothing by themselves, so only the agency's own column name vouches for them.
        known = given if fold(outcome) in preset.columns else words
        ranks = resolve_coding(name).levels_of(key for key, _ in known)
        found = [(own, r) for (_, own), r in zip(known, ranks, strict=True) if r is not None]
        ranked = sorted((own, rank) for own, rank in found if rank != UNKNOWN)
        unknown = sorted({own for own, _ in found} - {own for own, _ in ranked})
        last = max(set(range(len(coding.labels))) - set(unknown), default=0)
        death_is_last = all(own == last for own, rank in ranked if rank == len(preset.levels) - 1)
        if not death_is_last or any(a > b for (_, a), (_, b) in pairwise(ranked)):
            return [
                f"The levels of {outcome!r} are {listing(coding.labels, most=MAX_LEVELS)}, but "
                f"the {name!r} coding ranks these values in another order. Levels run from least "
                "to most severe: in any other order the signs, and the outcome called most "
                f"severe, are wrong. Reorder them, or give levels={name!r}."
            ]
        if ranked and unknown:
            return [
                f"The levels of {outcome!r} include {listing(coding.labels[i] for i in unknown)}, "
                f"which in the {name!r} coding is no severity, yet is ranked as one. Declare it "
                f"unknown, or give levels={name!r}."
            ]
    return []
