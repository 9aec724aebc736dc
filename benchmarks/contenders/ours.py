"""bayessev's fits through its public interface, at default settings but for the panel's chains."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import bayessev as bs
from benchmarks import datasets
from benchmarks.datasets import COMPARED, FORMULA
from benchmarks.job import Figures, Job, timed, timed_fit

_SMOKE_CHAINS = {"chains": 1, "draws": 40, "tune": 40}


def reference_model(job: Job) -> tuple[Any, pd.DataFrame]:
    """A model of tests/reference/fits.json, and its data."""
    if job.variant == "mixed":
        random = [bs.Random(term, outcome=outcome) for term, outcome in datasets.MIXED_TERMS]
        model = bs.Multinomial(FORMULA.removesuffix(" + vehicle_age"), random=random)
        return model, datasets.recent_occupants(job.smoke)
    flipped = FORMULA.replace("frontal", "side").replace("female", "male")
    slopes = [bs.Random("side"), bs.Random("male")]
    models = {
        "logit": bs.Ordered(FORMULA),
        "probit": bs.Ordered(FORMULA, link="probit"),
        "scale": bs.Ordered(FORMULA, scale="belted + frontal + female + age"),
        "partial": bs.Ordered(FORMULA, nonparallel="frontal + female + age"),
        "generalized": bs.Ordered(FORMULA, nonparallel="all"),
        "multinomial": bs.Multinomial(FORMULA),
        "psu": bs.Ordered(FORMULA, random=[bs.Random("1", by="psu")]),
        "crash": bs.Ordered(FORMULA, random=[bs.Random("1", by="crash")]),
        "random_probit": bs.Ordered(flipped, link="probit", random=slopes),
        "random_logit": bs.Ordered(flipped, random=slopes),
    }
    return models[job.variant], datasets.occupants(job.smoke)


def _sampled(model: Any, frame: pd.DataFrame, job: Job, **chains: int) -> tuple[Any, Figures]:
    fit, seconds = timed(lambda: model.sample(frame, seed=1, **job.size(chains, _SMOKE_CHAINS)))
    facts = fit.statistics()
    return fit, {
        "seconds": seconds,
        "ess": facts["min_ess_bulk"],
        "r_hat": facts["max_r_hat"],
        "divergences": facts["divergences"],
    }


def _maximised(fit: Any, times: Figures) -> Figures:
    return times | {"answer": [fit.log_likelihood], "converged": fit.converged}


def nuts(job: Job) -> Figures:
    # The samplers among the peers smoke-test on all rows, which also warms their caches.
    fit, figures = _sampled(bs.Ordered(FORMULA), datasets.occupants(), job)
    slopes = fit.summary().set_index("term").loc[COMPARED]
    return figures | {"answer": list(slopes["estimate"]), "unit": list(slopes["std_error"])}


def random_nuts(job: Job) -> Figures:
    fit, figures = _sampled(*reference_model(job), job)
    sds = fit.summary().query("part == 'random_sd'")
    answer = {"answer": list(sds["estimate"]), "unit": list(sds["std_error"])}
    return figures | answer | {"sd_ess": sds["ess_bulk"].min()}


def mle(job: Job) -> Figures:
    model, frame = reference_model(job)
    figures = _maximised(*timed_fit(lambda: model.mle(frame)))
    return figures | {"imports_pymc": "pymc" in sys.modules}


def clusters_mle(job: Job) -> Figures:
    frame = datasets.ges_accidents(Path(job.ges), job.smoke)
    return _maximised(*timed_fit(lambda: bs.LatentClasses(list(frame), classes=4).mle(frame)))


def panel(job: Job) -> Figures:
    from benchmarks.panel_data import simulated_panel

    frame, model = simulated_panel(0)
    frame = frame.iloc[:: job.size(1, 11)]
    if job.variant == "nuts":
        return _sampled(model, frame, job, chains=2, tune=150, draws=500)[1]
    fit, seconds = timed(lambda: model.mle(frame))
    return _maximised(fit, {"seconds": seconds})


def clusters(job: Job) -> Figures:
    frame = datasets.simulated_clusters(job.size(18_346, 800))
    model = bs.LatentClasses(list(frame), classes=4)
    if job.variant == "nuts":
        return _sampled(model, frame, job)[1]
    sweep, seconds = timed(lambda: model.sweep(frame, range(1, job.size(16, 3))))
    return {"seconds": seconds, "recommended": sweep.recommended}


def stepwise(job: Job) -> Figures:
    frame = datasets.simulated_candidates(job.size(26_000, 500))
    model = bs.Ordered("severity ~ " + " + ".join(frame.columns.drop("severity")))
    fit, full = timed(lambda: model.mle(frame))
    return {
        direction: full + timed(partial(bs.checks.stepwise, fit, direction=direction))[1]
        for direction in ("forward", "backward")
    }


def analyses(job: Job) -> Figures:
    """A fit remembers these results, so each is timed at its first call."""
    model, frame = bs.Ordered(FORMULA), datasets.occupants(job.smoke)
    fit, _ = _sampled(model, frame, job)
    return {
        "effects": timed(fit.marginal_effects)[1],
        "elasticities": timed(_sampled(model, frame, job)[0].elasticities)[1],
        "mle_effects": timed(model.mle(frame).marginal_effects)[1],
        "seconds": timed(fit.loo)[1],
    }


def arviz_loo(job: Job) -> Figures:
    """`az.loo` on the same draws. Computing its pointwise log-likelihood is not counted."""
    import arviz as az

    fit, _ = _sampled(bs.Ordered(FORMULA), datasets.occupants(job.smoke), job)
    tree = fit.with_log_likelihood()
    loo, seconds = timed(lambda: az.loo(tree))
    return {"seconds": seconds, "gap": abs(loo.elpd - fit.loo().elpd)}


def second_model(job: Job) -> Figures:
    """What a model's first fits cost beyond the same fits repeated, for two models in turn.

    The second has a logarithm, which unlike F's columns cannot be stored in single precision.
    """
    frame = datasets.occupants(smoke=True)

    def one_off_cost(formula: str) -> float:
        def fit_both_ways() -> None:
            bs.Ordered(formula).mle(frame)
            bs.Ordered(formula).sample(frame, **_SMOKE_CHAINS)

        return max(timed(fit_both_ways)[1] - timed(fit_both_ways)[1], 0.0)

    return {"first": one_off_cost(FORMULA), "second": one_off_cost("severity ~ male + log(age)")}
