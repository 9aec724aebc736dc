"""The errors and the warning that users see, and the wording they share."""

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import SupportsFloat


class BayessevError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class DataError(BayessevError):
    """A file, column or value cannot be used as it is."""


class SpecificationError(BayessevError):
    """A model, option or study file asks for something that cannot be done."""


class EstimationError(BayessevError):
    """These data cannot identify this model."""


class BayessevWarning(UserWarning):
    """A reason to doubt a result, or a change that was made to the data."""


def warn(message: str) -> None:
    """Raise a warning that points at the user's own line."""
    warnings.warn(message, BayessevWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def did_you_mean(word: object, choices: Iterable[object]) -> str:
    """A sentence, with a leading space, offering the nearest choice or else the first few."""
    names = [str(choice) for choice in choices]
    by_folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if near:
        return f" Did you mean {by_folded[near[0]]!r}?"
    return f" Choose from {listing(names, most=12)}." if names else ""


def listing(values: Iterable[object], most: int = 6) -> str:
    """Quoted values for a message, cut short when there are many."""
    quoted = [repr(str(value)) for value in values]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def count_of(count: SupportsFloat, noun: str = "row") -> str:
    """'1 row' or '1,200 rows'."""
    return f"{float(count):,.0f} {noun}{'' if float(count) == 1 else 's'}"


def require_choice(option: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not one of an option's choices."""
    choices = list(choices)
    if value not in choices:
        raise SpecificationError(f"{option}={value!r} is not known.{did_you_mean(value, choices)}")
