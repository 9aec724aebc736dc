"""Design-based variances by linearisation, and the adjustment of draws to them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayessev.design.problem import Problem, group_codes
from bayessev.design.rows import distinct_rows
from bayessev.errors import EstimationError, SpecificationError, count_of, listing
from bayessev.likelihood.likelihood import Likelihood
from bayessev.likelihood.tape import Array
from bayessev.specification.parts import Survey


@dataclass(frozen=True, eq=False)
class SampleDesign:
    """Each row's PSU, and each PSU's stratum.

    Without a PSU column every crash is its own PSU, and a row stands for `copies` of them.
    """

    psu: Array
    stratum: Array
    copies: Array
    notes: list[str]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, survey: Survey, counts: Array, default_psu: str | None = None
    ) -> "SampleDesign":
        size, name = len(frame), survey.psu or default_psu
        strata, labels = np.zeros(size, np.int64), pd.Index([""])
        if survey.strata is not None:
            strata, labels = group_codes(frame, survey.strata)
        units = np.arange(size) if name is None else group_codes(frame, name)[0]
        examples, psu = distinct_rows(
            [strata, units], size
        )  # PSU numbers may restart in each stratum
        copies = counts[examples] if name is None else np.ones(len(examples))
        lonely = labels[np.bincount(strata[examples], copies) == 1]
        notes = []
        if len(lonely):
            notes.append(
                f"{survey.strata!r} has a single PSU in {listing(lonely)}. Each such PSU is "
                "compared with the mean of all PSUs, which errs towards wider intervals."
            )
        design = cls(psu, strata[examples], copies, notes)
        if design.df < 1:
            raise EstimationError(
                f"The design has {count_of(design.psus, 'PSU')} in {len(labels)} strata, which "
                "leaves no degrees of freedom for a variance. Merge strata, or check psu=."
            )
        return design

    @property
    def psus(self) -> int:
        return int(self.copies.sum())

    @property
    def df(self) -> int:
        return self.psus - int(self.stratum.max()) - 1

    def covariance(self, values: Array, unit_of_row: Array, weights: Array) -> Array:
        """The design covariance of `sum(weights[i] * values[:, unit_of_row[i]])` over the rows."""
        shape = (len(self.stratum), values.shape[1])
        totals = (
            sparse.csr_array((weights / self.copies[self.psu], (self.psu, unit_of_row)), shape)
            @ values.T
        )
        sizes = np.bincount(self.stratum, self.copies)
        member = sparse.csr_array((self.copies, (self.stratum, np.arange(shape[0]))))
        means = (member @ totals) / sizes[:, None]
        means[sizes == 1] = self.copies @ totals / self.psus
        factor = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 1.0)
        deviations = (totals - means[self.stratum]) * np.sqrt(factor[self.stratum] * self.copies)[
            :, None
        ]
        return deviations.T @ deviations

    def doubts(self, parameters: int) -> list[str]:
        if self.df >= parameters:
            return self.notes
        return [
            *self.notes,
            f"Too few PSUs: {self.psus} give {self.df} degrees of freedom for {parameters} "
            "parameters. Standard errors are rough, and joint tests of more than "
            f"{self.df} parameters impossible. Fit fewer terms.",
        ]


def sample_design(problem: Problem) -> SampleDesign | None:
    """The problem's design, after refusing groups that it cannot carry."""
    if problem.survey is None:
        return None
    design = SampleDesign.of(
        problem.frame, problem.survey, problem.counts, next(iter(problem.groups), None)
    )
    for name, (codes, labels) in problem.groups.items():
        faults = {
            "cut across PSUs": design.psu,
            "hold rows of different survey weights": np.round(problem.weights / problem.counts, 9),
        }
        for fault, values in faults.items():
            examples = distinct_rows([codes, values], len(codes))[0]
            split = labels[np.bincount(codes[examples]) > 1]
            if len(split):
                raise SpecificationError(
                    f"{count_of(len(split), 'group')} of {name!r} {fault} "
                    f"({listing(split, most=3)}), for which there is no sound design-based method. "
                    "Groups must lie within one PSU and have one weight: drop the grouping, or the "
                    "survey design."
                )
    return design


def score_covariance(
    problem: Problem, design: SampleDesign, likelihood: Likelihood, theta: Array
) -> Array:
    """The design covariance of the weighted score, in natural parameters."""
    units, weights = likelihood.unit_of_row, problem.weights
    if likelihood.plan.joint is not None:
        weights = weights / np.bincount(units, problem.counts)[units]
    return design.covariance(np.hstack(list(likelihood.scores(theta))), units, weights)


def adjusted_draws(draws: Array, root: Array, meat: Array) -> Array:
    """Stretch draws from the covariance V = root @ root.T to the sandwich V @ meat @ V.

    This is the adjustment of Williams and Savitsky (2021), with symmetric square roots so that
    the order of the parameters does not matter.
    """
    variances, axes = np.linalg.eigh(root.T @ meat @ root)
    stretch = root @ (axes * np.sqrt(np.clip(variances, 0, None))) @ axes.T @ np.linalg.inv(root)
    centre = draws.reshape(-1, draws.shape[-1]).mean(axis=0)
    return centre + (draws - centre) @ stretch.T
