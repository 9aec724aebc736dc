"""A specification bound to data: everything that a fit starts from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayessev.data.levels import OutcomeCoding, resolve_coding
from bayessev.design.assembly import assemble
from bayessev.design.formula import Encoder
from bayessev.design.layout import Layout
from bayessev.design.rows import Rows, merge_rows
from bayessev.design.selection import design_columns, missing_by_column, select_rows, with_columns
from bayessev.errors import DataError, count_of
from bayessev.specification.model import ModelSpec
from bayessev.specification.parts import Survey


@dataclass(frozen=True, eq=False)
class Problem:
    """`frame` holds the fitted rows; `y`, `counts` and `weights` run along it.

    `y` is None for given estimates on data that have no outcome.
    """

    spec: ModelSpec
    coding: OutcomeCoding
    frame: pd.DataFrame
    y: np.ndarray | None
    counts: np.ndarray
    weights: np.ndarray
    counts_column: str | None
    survey: Survey | None
    dropped: dict[str, int]
    notes: list[str]
    encoder: Encoder
    layout: Layout

    @property
    def n_obs(self) -> int:
        return int(self.counts.sum())

    @property
    def outcomes(self) -> np.ndarray:
        if self.y is None:
            raise DataError(f"This needs the outcome {self.spec.outcome!r}, which the data lack.")
        return self.y

    @property
    def columns(self) -> list[str]:
        """The data columns that the fit reads."""
        outcome = [] if self.y is None else [self.spec.outcome]
        design = design_columns(self.counts_column, self.survey)
        return list(dict.fromkeys([*outcome, *self.spec.covariates, *self.spec.groupings, *design]))

    @property
    def expanded(self) -> np.ndarray:
        """Each crash's row in `frame`: a row with a count of n comes n times."""
        return np.repeat(np.arange(len(self.frame)), self.counts.astype(np.intp))

    @property
    def level_weights(self) -> np.ndarray:
        return np.bincount(self.outcomes, self.weights, len(self.layout.levels))

    def matrix(self, frame: pd.DataFrame | None = None) -> np.ndarray:
        """The design columns, as (columns, rows), on complete rows of any table."""
        return self.encoder.matrix(self.frame if frame is None else frame, self.layout.columns)

    @cached_property
    def groups(self) -> dict[str, tuple[np.ndarray, pd.Index]]:
        """For each grouping, the rows' codes and the groups' labels."""
        return {name: group_codes(self.frame, name) for name in self.spec.groupings}

    @cached_property
    def rows(self) -> Rows:
        """The merged rows, sorted by the model's own groupings."""
        return self.merged()

    def merged(self, first: str | None = None) -> Rows:
        """The merged rows, sorted so that each group of the column `first` lies together."""
        groups = {} if first is None else {first: group_codes(self.frame, first)[0]}
        groups |= {name: codes for name, (codes, _) in self.groups.items()}
        apart = self.spec.integration is not None and not self.spec.groupings
        return merge_rows(self.matrix(), self.y, self.counts, self.weights, groups, apart)

    def on(self, data: pd.DataFrame) -> "Problem":
        """The same columns and parameters on other rows, for scoring their outcomes."""
        frame = with_columns(data, self.columns)
        y = self.coding.encode(frame[self.spec.outcome])
        missing = missing_by_column(frame, [*self.spec.covariates, *self.spec.groupings])
        missing |= {self.spec.outcome: y < 0} if (y < 0).any() else {}
        chosen = select_rows(frame, missing, self.counts_column, self.survey)
        rows = {
            name: getattr(chosen, name)
            for name in ("frame", "counts", "weights", "dropped", "notes")
        }
        return replace(self, y=y[chosen.kept], **rows)

    def with_outcomes(self, y: np.ndarray) -> "Problem":
        """The same covariates, a row per crash, with other outcomes."""
        crashes = self.expanded
        weights = (self.weights / self.counts)[crashes]
        frame = self.frame.iloc[crashes]
        return replace(self, frame=frame, y=y, counts=np.ones(len(y)), weights=weights)


def group_codes(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, pd.Index]:
    """Each row's group as a number, and the groups' labels in sorted order."""
    codes, labels = pd.factorize(with_columns(frame, [name])[name], sort=True)
    if (codes < 0).any():
        raise DataError(
            f"The grouping {name!r} is missing on {count_of((codes < 0).sum())}. Fill it in."
        )
    return codes.astype(np.int64), pd.Index(np.asarray(labels))


def bind(
    spec: ModelSpec,
    data: pd.DataFrame,
    counts: str | None = None,
    survey: Survey | None = None,
    given: bool = False,
) -> Problem:
    """Bind a model to data. With `given` estimates, the outcome or a category may be absent."""
    names = [*spec.covariates, *spec.groupings]
    frame = with_columns(data, [*names, *design_columns(counts, survey)])
    missing = missing_by_column(frame, names)
    y = None
    if not given or (spec.outcome in frame and frame[spec.outcome].notna().any()):
        frame = with_columns(frame, [spec.outcome])
        coding = resolve_coding(spec.levels, frame[spec.outcome])
        y = coding.encode(frame[spec.outcome])
        if (y < 0).any():
            missing = {spec.outcome: y < 0, **missing}
    else:
        coding = resolve_coding(spec.levels, frame.get(spec.outcome))
    chosen = select_rows(frame, missing, counts, survey)
    repeats = None if counts is None else chosen.counts.astype(np.intp)
    encoder = Encoder(chosen.frame, repeats, keep_unused=given)
    layout = assemble(spec, coding.labels, encoder)
    return Problem(
        spec=replace(spec, levels=coding),
        coding=coding,
        frame=chosen.frame,
        y=None if y is None else y[chosen.kept],
        counts=chosen.counts,
        weights=chosen.weights,
        counts_column=counts,
        survey=survey,
        dropped=chosen.dropped,
        notes=chosen.notes + encoder.notes,
        encoder=encoder,
        layout=layout,
    )
