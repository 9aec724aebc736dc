"""Bambi and hand-written PyMC models. Like ours, each process ends with its diagnostics."""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks import datasets
from benchmarks.datasets import COMPARED, FORMULA, TERMS
from benchmarks.job import Figures, Job

_NUTPIE_TUNE = 400  # nutpie's own default; Bambi's 1,000 would only add to its time
_LOW_RANK = {"adaptation": "low_rank"}


def _chains(job: Job, chains: int, draws: int, tune: int, **nuts: Any) -> dict[str, Any]:
    options = {"chains": chains, "draws": draws, "tune": tune}
    if job.smoke:  # with no real warm-up, trees would grow to a thousand steps
        options, nuts = {"chains": 2, "draws": 10, "tune": 10}, nuts | {"max_treedepth": 2}
    return options | {"random_seed": 1, "progressbar": False} | ({"nuts": nuts} if nuts else {})


def _figures(trace: Any, names: list[str], answer: Any) -> Figures:
    def extreme(table: Any, pick: Any) -> float:
        return float(pick([pick(table[name].to_numpy()) for name in names]))

    return {
        "ess": extreme(az.ess(trace, var_names=names), np.min),
        "r_hat": extreme(az.rhat(trace, var_names=names), np.max),
        "divergences": int(trace["sample_stats"]["diverging"].sum()),
        "answer": answer,
    }


def _mean(trace: Any, name: str) -> np.ndarray:
    return trace["posterior"][name].mean(["chain", "draw"]).to_numpy()


def bambi(job: Job) -> Figures:
    import bambi as bmb

    if job.tuned:
        options = _chains(job, 4, 1000, _NUTPIE_TUNE, **_LOW_RANK) | {"inference_method": "nutpie"}
    elif job.variant == "nutpie":
        options = _chains(job, 2, 1000, _NUTPIE_TUNE) | {"inference_method": "nutpie"}
    else:
        options = _chains(job, 2, 500, 500)
    model = bmb.Model(FORMULA, datasets.occupants(), family="cumulative")
    trace = model.fit(**options)
    return _figures(trace, [*TERMS, "threshold"], [_mean(trace, name) for name in COMPARED])


def ordered_logistic(job: Job) -> Figures:
    """`compute_p=False` even as it comes: the stored probabilities would take a gigabyte."""
    frame = datasets.occupants()
    raw = datasets.design(frame, TERMS)
    x = datasets.design(frame, TERMS, standardised=job.tuned)
    with pm.Model():
        slopes = pm.Normal("slopes", 0, 5, shape=x.shape[1])
        ordered = {"transform": pm.distributions.transforms.ordered, "initval": np.arange(4.0) - 1}
        cuts = pm.Normal("cuts", 0, 5, shape=4, **ordered)
        observed = frame["severity"].cat.codes.to_numpy()
        pm.OrderedLogistic("y", x.to_numpy() @ slopes, cuts, observed=observed, compute_p=False)
        if job.tuned:
            trace = pm.sample(**_chains(job, 4, 1000, _NUTPIE_TUNE, **_LOW_RANK))
        else:
            trace = pm.sample(**_chains(job, 2, 500, _NUTPIE_TUNE))
    means = _mean(trace, "slopes") * x.std() / raw.std()
    return _figures(trace, ["slopes", "cuts"], list(means[COMPARED]))


def row_parameters(job: Job) -> Figures:
    """The mixed logit with a non-centred parameter for each row and random term.

    Tuned, it has standardised covariates, and parameters only for the rows whose dummy is 1.
    """
    frame = datasets.recent_occupants(smoke=False)
    x = datasets.design(frame, TERMS[:-1], standardised=job.tuned).assign(constant=1.0).to_numpy()
    outcomes = list(datasets.MERGED_LEVELS)
    with pm.Model():
        slopes = pm.Normal("slopes", 0, 5, shape=(x.shape[1], 2))
        sds = pm.HalfNormal("sds", 2, shape=3)
        utilities = [pt.zeros(len(x)), x @ slopes[:, 0], x @ slopes[:, 1]]
        for k, (term, outcome) in enumerate(datasets.MIXED_TERMS):
            dummy, j = frame[term].to_numpy(float), outcomes.index(outcome)
            if job.tuned:
                rows = np.flatnonzero(dummy)
                shift = sds[k] * pm.Normal(f"z_{term}", shape=len(rows))
                utilities[j] = utilities[j][rows].inc(shift)
            else:
                utilities[j] += sds[k] * pm.Normal(f"z_{term}", shape=len(x)) * dummy
        observed = frame["severity"].cat.codes.to_numpy()
        pm.Categorical("y", logit_p=pt.stack(utilities, axis=1), observed=observed)
        draws = 1000 if job.tuned else 500
        trace = pm.sample(**_chains(job, 2, draws, _NUTPIE_TUNE), var_names=["slopes", "sds"])
    figures = _figures(trace, ["sds"], _mean(trace, "sds"))
    return figures | {"sd_ess": figures["ess"]}
