"""One factor of a formula: what it learns from the fitted rows, and its values on any rows."""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayessev.data.expressions import absent_labels, evaluate
from bayessev.data.labels import (
    TRUTH_LETTERS,
    as_label,
    distinct,
    find_column,
    rows_per_value,
    spread,
    value_key,
)
from bayessev.data.limits import MAX_CATEGORIES
from bayessev.data.screening import refuse_numbers_as_text
from bayessev.errors import (
    BayessevError,
    DataError,
    SpecificationError,
    count_of,
    did_you_mean,
    listing,
)
from bayessev.specification.terms import FORMULA_FUNCTIONS, Factor

MAX_BASIS_COLUMNS = 50
_TRUTHS = {"0": 0, "1": 1} | TRUTH_LETTERS
# Each transform's arguments in their order, and the settings that we fix.
_TRANSFORMS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "bs": (("df", "knots", "degree", "lower_bound", "upper_bound"), {"extrapolation": "extend"}),
    "cr": (("df", "knots", "lower_bound", "upper_bound"), {"constraints": "center"}),
    "poly": (("degree", "raw"), {}),
    "center": ((), {}),
    "scale": ((), {}),
}


@dataclass(frozen=True)
class _Categories:
    """What C(...) returns."""

    values: pd.Series
    base: Any = None
    levels: Sequence[Any] | None = None


class FactorCoding:
    """A factor's categories or spline knots, fixed by the rows that it was first shown.

    `levels` lists the categories with the base first, and is None for numbers.
    """

    def __init__(
        self, factor: Factor, frame: pd.DataFrame, counts: np.ndarray | None, keep_unused: bool
    ) -> None:
        self.factor = factor
        self.name = factor.text
        self.notes: list[str] = []
        self.levels: list[Any] | None = None
        self._states: list[dict[str, Any]] = []
        value = self._evaluate(frame, counts, learning=True)
        if isinstance(value, pd.Series) and not is_numeric(value):
            refuse_numbers_as_text(value.rename(self.name))
            value = _Categories(value)
        if isinstance(value, _Categories):
            if not factor.is_column and _wraps_one_column(factor):
                self.name = factor.columns[0]
            self.levels = self._learn_levels(value, keep_unused)
            self.keys = [as_label(level) for level in self.levels]
        else:
            self.keys = [str(i + 1) for i in range(len(value))] if np.ndim(value) == 2 else [""]
        if not factor.is_column and not any(f"{f}(" in factor.text for f in FORMULA_FUNCTIONS):
            self.notes += absent_labels(factor.text, frame)

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's place in `levels`, or a (keys, rows) array of numbers."""
        value = self._evaluate(frame, None, learning=False)
        if self.levels is not None:
            return self._codes(value.values if isinstance(value, _Categories) else value)
        numbers = self._numbers(value) if isinstance(value, pd.Series) else np.asarray(value, float)
        self._require_finite(numbers)
        return np.atleast_2d(numbers)

    def _evaluate(self, frame: pd.DataFrame, counts: np.ndarray | None, learning: bool) -> Any:
        if self.factor.is_column:
            return frame[find_column(frame, self.factor.text)]
        calls = itertools.count()
        functions: dict[str, Callable[..., Any]] = {
            name: partial(self._transform, name, calls, counts, learning) for name in _TRANSFORMS
        }
        try:
            value = evaluate(self.factor.text, frame, functions | {"C": _Categories})
            if isinstance(value, _Categories) and not isinstance(value.values, pd.Series):
                raise TypeError("C() takes one column")
        except BayessevError:
            raise
        except (TypeError, ValueError, np.linalg.LinAlgError) as error:
            cause = str(error).replace("_Categories.__init__", "C").rstrip(".")
            raise SpecificationError(
                f"The term {self.name!r} cannot be computed: {cause}. Write it like "
                "C(x, base='a'), bs(x, df=4), cr(x, df=4) or poly(x, 2)."
            ) from None
        return value

    def _transform(
        self,
        name: str,
        calls: "itertools.count[int]",
        counts: np.ndarray | None,
        learning: bool,
        column: pd.Series,
        /,
        *positional: Any,
        **named: Any,
    ) -> Any:
        allowed, fixed = _TRANSFORMS[name]
        options = dict(zip(allowed, positional, strict=False)) | named
        if len(positional) > len(allowed) or not set(options) <= set(allowed):
            raise TypeError(f"{name}() takes a column and {listing(allowed) or 'nothing else'}")
        sizes = options.get("df", 0), options.get("degree", 0), len(options.get("knots", ()))
        if max(sizes) > MAX_BASIS_COLUMNS:
            raise ValueError(f"a basis may have {MAX_BASIS_COLUMNS} columns at most")
        if not isinstance(column, pd.Series):
            raise TypeError(f"{name}() takes one column")
        numbers = self._numbers(column)
        self._require_finite(numbers)
        transform = partial(TRANSFORMS[name], **options, **fixed)
        if learning:
            # Sorted and repeated, so that neither row order nor counts= changes the basis.
            self._states.append({})
            transform(
                np.sort(np.repeat(numbers, 1 if counts is None else counts)),
                _state=self._states[-1],
            )
        result = transform(numbers, _state=copy.deepcopy(self._states[next(calls)]))
        if isinstance(result, dict):
            return np.array([np.asarray(part) for part in result.values()])
        result = np.asarray(result)
        return result.T if result.ndim == 2 else pd.Series(result, index=column.index)

    def _numbers(self, column: pd.Series) -> np.ndarray:
        if not is_numeric(column):
            # The reader turns yes and no into 1 and 0, and people go on calling them yes and no.
            codes, found = distinct(column)
            truths = [_TRUTHS.get(value_key(value)) for value in found]
            if None not in truths:
                return spread(truths, codes, np.nan).astype(float)
            raise DataError(
                f"{self.name!r} needs numbers, but holds {listing(column.unique()[:4])}. "
                "Convert the column with pd.to_numeric."
            )
        return column.to_numpy(float, na_value=np.nan)

    def _require_finite(self, numbers: np.ndarray) -> None:
        bad = ~np.isfinite(np.atleast_2d(numbers))
        if bad.any():
            first = np.atleast_2d(numbers)[bad][0]
            kind = "undefined" if np.isnan(first) else f"infinite ({first})"
            raise DataError(
                f"{self.name!r} is {kind} on {count_of(bad.any(axis=0).sum())}. Correct those "
                "values or set them to missing; for a log of 0, use log1p."
            )

    def _learn_levels(self, categories: _Categories, keep_unused: bool) -> list[Any]:
        column = categories.values
        if pd.api.types.is_datetime64_any_dtype(column):
            raise DataError(f"{self.name!r} holds dates. Derive a year, month or hour from it.")
        seen = distinct(column)[1]
        if len(seen) > MAX_CATEGORIES:
            raise DataError(
                f"{self.name!r} has {len(seen):,} categories; the limit is {MAX_CATEGORIES:,}. "
                f"Pool the rare ones, or use Random('1', by={self.name!r})."
            )
        if categories.levels is not None:
            levels = list(categories.levels)
        elif isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.dtype.categories.tolist()
        else:
            levels = sorted(seen, key=lambda v: (1, str(v)) if isinstance(v, str) else (0, v))
        present = {value_key(value) for value in seen}
        unused = [level for level in levels if value_key(level) not in present]
        if unused and not keep_unused:
            levels = [level for level in levels if value_key(level) in present]
            base = levels[:1] if categories.base is None else [categories.base]
            self.notes.append(
                f"{self.name!r} has no rows in {listing(unused)}, so the model has no term there; "
                f"its base level is {listing(base)}."
            )
        if categories.base is not None:
            keys = [value_key(level) for level in levels]
            if value_key(categories.base) not in keys:
                raise SpecificationError(
                    f"The base level {categories.base!r} does not occur in {self.name!r}."
                    + did_you_mean(categories.base, levels)
                )
            levels.insert(0, levels.pop(keys.index(value_key(categories.base))))
        if len({value_key(level) for level in levels}) < len(levels):
            self.notes.append(
                f"Some categories of {self.name!r} differ only in case or spacing, and are fitted "
                "apart. If they are the same, recode them to one spelling."
            )
        return levels

    def _codes(self, column: pd.Series) -> np.ndarray:
        assert self.levels is not None
        exact = {level: place for place, level in enumerate(self.levels)}
        loose = {value_key(level): place for level, place in exact.items()}
        codes, found = distinct(column)
        places = [exact.get(value, loose.get(value_key(value), -1)) for value in found]
        if -1 in places:
            first = places.index(-1)
            raise DataError(
                f"{self.name!r} holds the unseen category {as_label(found[first])!r} on "
                f"{count_of(rows_per_value(codes)[first])}. The model knows only "
                f"{listing(self.keys, most=12)}: recode it to one of these, or refit."
            )
        if (codes < 0).any():
            raise DataError(f"{self.name!r} is undefined on {count_of((codes < 0).sum())}.")
        return spread(places, codes, -1)


def is_numeric(column: pd.Series) -> bool:
    """True also for plain numbers or booleans that a missing value once made `object`."""
    if column.dtype == object:
        kinds = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")
        return pd.api.types.infer_dtype(column) in kinds
    return bool(pd.api.types.is_numeric_dtype(column))


def _wraps_one_column(factor: Factor) -> bool:
    name = factor.columns[0] if factor.columns else ""
    return any(factor.text.startswith(f"C({n}{end}") for n in (name, f"`{name}`") for end in ",)")
