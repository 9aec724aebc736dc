"""Which rows of a table a fit uses, with their counts and weights. Every row is accounted for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayessev.data.labels import find_column
from bayessev.errors import DataError, SpecificationError, count_of
from bayessev.specification.parts import Survey

_MANY_PSUS = 200  # without strata, a few more or fewer then change no standard error


@dataclass(frozen=True, eq=False)
class Selection:
    """`weights` is counts times survey weights, scaled so that both have the same sum."""

    frame: pd.DataFrame
    kept: np.ndarray
    counts: np.ndarray
    weights: np.ndarray
    dropped: dict[str, int]
    notes: list[str]


def with_columns(data: object, names: Sequence[str]) -> pd.DataFrame:
    """The table, with these columns present under exactly these names."""
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"The data must be a pandas DataFrame, not a {type(data).__name__}. "
            "bs.read_table(path) reads a file into one."
        )
    found = {name: find_column(data, name) for name in names}
    if not len(data):
        raise DataError("The data have no rows. Check the file and any filter applied to it.")
    frame = data.copy(deep=False)
    for name, own in found.items():
        if own != name:
            frame[name] = data[own]
    return frame


def missing_by_column(frame: pd.DataFrame, names: Sequence[str]) -> dict[str, np.ndarray]:
    masks = {name: frame[name].isna().to_numpy() for name in names}
    return {name: mask for name, mask in masks.items() if mask.any()}


def describe_missing(missing: dict[str, np.ndarray]) -> str:
    return ", ".join(f"{name!r} on {count_of(mask.sum())}" for name, mask in missing.items())


def design_columns(counts: str | None, survey: Survey | None) -> list[str]:
    """The columns that `counts=` and `survey=` name."""
    if counts is not None and not isinstance(counts, str):
        raise SpecificationError("counts= takes the name of a column, such as counts='n'.")
    if survey is not None and not isinstance(survey, Survey):
        raise SpecificationError("survey= takes a design, such as Survey(weights='w', psu='psu').")
    return [*([] if counts is None else [counts]), *(survey.columns if survey else [])]


def select_rows(
    frame: pd.DataFrame, missing: dict[str, np.ndarray], counts: str | None, survey: Survey | None
) -> Selection:
    """Leave out the rows that `missing` marks, and those with a count of 0."""
    kept = np.ones(len(frame), bool)
    dropped, notes = {}, []
    for name, mask in missing.items():
        dropped[f"missing {name}"] = int((mask & kept).sum())
        kept &= ~mask
    if not kept.any():
        raise DataError(
            f"No rows are left: values are missing in {describe_missing(missing)}. "
            "Fill them in, or leave those columns out of the model."
        )
    if missing:
        notes.append(
            f"Dropped {(~kept).sum():,} of {count_of(len(frame))} with missing or unknown values: "
            f"{describe_missing(missing)}."
        )
    frequency = np.ones(len(frame))
    if counts is not None:
        frequency[kept] = _amounts(frame[counts][kept], "counts")
        if (frequency == 0).any():
            dropped[f"{counts} is 0"] = int((frequency == 0).sum())
            kept &= frequency > 0
    notes += lost_psus(frame, kept, survey, "Leaving rows out")
    frame, frequency = (frame, frequency) if kept.all() else (frame[kept], frequency[kept])
    weights = frequency
    if survey is not None:
        for name, mask in missing_by_column(frame, survey.columns).items():
            raise DataError(
                f"The survey column {name!r} is missing on {count_of(mask.sum())}. Fill it in, or "
                "remove those rows yourself: leaving them out changes the design."
            )
        if survey.weights is not None:
            weights = frequency * _amounts(frame[survey.weights], "weights")
            weights *= frequency.sum() / weights.sum()
            if (weights == 0).any():
                notes.append(
                    f"{survey.weights!r} is 0 on {count_of((weights == 0).sum())}. They stay in "
                    "the design, and add nothing to the estimates."
                )
    return Selection(frame, kept, frequency, weights, dropped, notes)


def lost_psus(
    frame: pd.DataFrame, kept: np.ndarray, survey: Survey | None, cause: str
) -> list[str]:
    """A warning if some PSUs of a sample design have no row left. Plain clusters lose nothing."""
    if survey is None or not survey.psu or not (survey.weights or survey.strata) or kept.all():
        return []
    names = [name for name in (survey.strata, survey.psu) if name]
    units = with_columns(frame, names)[names]
    before, after = (len(part.dropna().drop_duplicates()) for part in (units, units[kept]))
    if before == after or (after >= _MANY_PSUS and not survey.strata):
        return []
    return [
        f"{cause} keeps {after:,} of the {before:,} PSUs in {survey.psu!r}, and the standard "
        "errors take those for the whole design. For those of a subpopulation, keep every row and "
        "set the weights of the others to 0."
    ]


def _amounts(column: pd.Series, role: str) -> np.ndarray:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    faults = {
        "missing or not a number": np.isnan(values),
        "infinite": np.isinf(values),
        "negative": values < 0,
        "not a whole number": (values != np.round(values)) & (role == "counts"),
    }
    for fault, mask in faults.items():
        if mask.any():
            remedy = "Correct or remove those rows"
            if "whole" in fault:
                remedy = "For sampling weights use survey=Survey(weights=...)"
            raise DataError(
                f"The {role} column {column.name!r} is {fault} on {count_of(mask.sum())} (such as "
                f"{column[mask].iloc[0]}). {remedy}."
            )
    if not values.any():
        raise DataError(
            f"The {role} column {column.name!r} is 0 on every row, so no rows are left."
        )
    return values
