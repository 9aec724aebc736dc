"""statsmodels, xlogit and StepMix. Each imports only its own package."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.datasets import TERMS
from benchmarks.job import Figures, Job, timed_fit


def statsmodels(job: Job) -> Figures:
    """The ordered model uses BFGS even as it comes: its default, Nelder-Mead, stops far short."""
    from statsmodels.discrete.discrete_model import MNLogit
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    frame = datasets.occupants(job.smoke)

    def fit() -> Any:
        x, y = datasets.design(frame, TERMS, job.tuned), frame["severity"].cat.codes.to_numpy()
        if job.variant == "multinomial":
            x = x.assign(constant=1.0)
            return MNLogit(y, x.to_numpy(), check_rank=not job.tuned).fit(disp=False)
        model = OrderedModel(y, x.to_numpy(), distr=job.variant)
        return model.fit(method="lbfgs" if job.tuned else "bfgs", disp=False)

    result, times = timed_fit(fit)
    return times | {"answer": [result.llf]}


def xlogit(job: Job) -> Figures:
    """Tuned, it has age standardised and takes its draws in batches, which saves memory."""
    from xlogit import MixedLogit

    frame, outcomes = datasets.recent_occupants(job.smoke), list(datasets.MERGED_LEVELS)
    x = datasets.design(frame, TERMS[:-1]).assign(constant=1.0)
    if job.tuned:
        x["age"] = (x["age"] - x["age"].mean()) / x["age"].std()
    alternatives = np.tile(outcomes, len(x))
    long = pd.DataFrame(
        {
            f"{term} in {outcome}": np.repeat(x[term].to_numpy(), 3) * (alternatives == outcome)
            for outcome in outcomes[1:]
            for term in x
        }
    )

    def fit() -> Any:
        model = MixedLogit()
        model.fit(
            long,
            np.repeat(frame["severity"].astype(str).to_numpy(), 3) == alternatives,
            varnames=list(long),
            alts=alternatives,
            ids=np.repeat(np.arange(len(x)), 3),
            randvars={f"{term} in {outcome}": "n" for term, outcome in datasets.MIXED_TERMS},
            n_draws=job.size(500, 50),
            batch_size=25 if job.tuned else None,
            verbose=0,
        )
        return model

    model, times = timed_fit(fit)
    return times | {"answer": [model.loglikelihood]}


def stepmix(job: Job) -> Figures:
    """Tuned, it has identical rows merged and one-hot coded once, and a looser tolerance."""
    from stepmix.stepmix import StepMix

    frame = datasets.ges_accidents(Path(job.ges), job.smoke)
    options = {"n_init": job.size(10, 2), "random_state": 0, "progress_bar": 0}

    def as_it_comes() -> float:
        model = StepMix(4, measurement="categorical", **options).fit(frame)
        return model.score(frame) * len(frame)

    def tuned() -> float:
        patterns, counts = np.unique(frame.to_numpy(), axis=0, return_counts=True)
        sizes = patterns.max(axis=0) + 1
        one_hot = np.eye(sizes.max())[patterns].reshape(len(patterns), -1)
        coding = {
            "integer_codes": False,
            "max_n_outcomes": int(sizes.max()),
            "total_outcomes": int(sizes.sum()),
        }
        model = StepMix(
            4, measurement="categorical", measurement_params=coding, abs_tol=1e-8, **options
        ).fit(one_hot, sample_weight=counts)
        return model.score(one_hot, sample_weight=counts) * len(frame)

    log_likelihood, times = timed_fit(tuned if job.tuned else as_it_comes)
    return times | {"answer": [log_likelihood]}
