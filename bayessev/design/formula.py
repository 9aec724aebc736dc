"""Terms to the columns of a design matrix, the same way on fitted and on new rows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayessev.data.limits import MAX_PARAMETERS
from bayessev.design.factors import FactorCoding
from bayessev.errors import DataError, SpecificationError
from bayessev.specification.terms import Factor, Term, Terms, term_source


@dataclass(frozen=True)
class Column:
    """A product of pieces, each a factor and the place of one of its levels or basis columns."""

    pieces: frozenset[tuple[Factor, int]]
    label: str = field(compare=False)
    term: Term = field(compare=False)

    def __mul__(self, other: "Column") -> "Column":
        if not self.pieces:
            return other
        # A repeated piece gets a negative place, or the set would lose the square.
        own = {
            (f, ~place) if (f, place) in self.pieces else (f, place) for f, place in other.pieces
        }
        return Column(self.pieces | own, f"{self.label}:{other.label}", self.term + other.term)

    @property
    def variables(self) -> set[str]:
        return {name for factor in self.term for name in factor.columns}


INTERCEPT = Column(frozenset(), "Intercept", ())


class Encoder:
    """Builds design columns. It learns categories and knots from `frame`, and keeps them."""

    def __init__(
        self, frame: pd.DataFrame, counts: np.ndarray | None = None, keep_unused: bool = False
    ) -> None:
        self._frame, self._counts, self._keep_unused = frame, counts, keep_unused
        self.codings: dict[Factor, FactorCoding] = {}

    @property
    def notes(self) -> list[str]:
        return [note for coding in self.codings.values() for note in coding.notes]

    def coding(self, factor: Factor) -> FactorCoding:
        if factor not in self.codings:
            self.codings[factor] = FactorCoding(
                factor, self._frame, self._counts, self._keep_unused
            )
        return self.codings[factor]

    def columns(self, terms: Terms, context: Terms | None = None) -> list[Column]:
        """The columns of the terms, without an intercept.

        As in R, a category loses its base level where the rest of its term is itself in the
        model, `context`. By default that is the terms and an intercept.
        """
        context = Terms(terms.terms) if context is None else context
        columns: list[Column] = []
        for term in terms.terms:
            choices = [self._places(factor, term, context) for factor in term]
            if math.prod(map(len, choices)) + len(columns) > MAX_PARAMETERS:
                raise SpecificationError(
                    f"The term {term_source(term)!r} takes the model past {MAX_PARAMETERS:,} "
                    "parameters. Pool its rare categories, or use random parameters by group."
                )
            for places in itertools.product(*choices):
                pieces = tuple(zip(term, places, strict=True))
                label = ":".join(self._label(*piece) for piece in pieces)
                columns.append(Column(frozenset(pieces), label, term))
            if len(term) == 1 and self.coding(term[0]).levels is not None:
                context = Terms(context.terms)  # a full set of dummies stands for the intercept
        return columns

    def _places(self, factor: Factor, term: Term, context: Terms) -> range:
        coding = self.coding(factor)
        rest = tuple(other for other in term if other != factor)
        places = range(int(coding.levels is not None and rest in context), len(coding.keys))
        if not places:
            raise DataError(
                f"The term {coding.name!r} is constant: it is {coding.keys[0]!r} on every row. "
                "Remove it from the model."
            )
        return places

    def _label(self, factor: Factor, place: int) -> str:
        coding = self.coding(factor)
        return f"{coding.name}[{coding.keys[place]}]" if coding.keys != [""] else coding.name

    def matrix(
        self, frame: pd.DataFrame, columns: Sequence[Column], average: np.ndarray | None = None
    ) -> np.ndarray:
        """An array of (columns, rows). With weights in `average`, one row: each factor's mean."""
        factors = dict.fromkeys(factor for column in columns for factor in column.term)
        values = {factor: self.coding(factor).values(frame) for factor in factors}
        x = np.ones((len(columns), len(frame) if average is None else 1))
        for row, column in zip(x, columns, strict=True):
            for factor, place in sorted(column.pieces, key=lambda p: (p[0].text, p[1])):
                value, place = values[factor], max(place, ~place)
                piece = value[place] if value.ndim == 2 else value == place
                row *= piece if average is None else np.average(piece, weights=average)
        return x
