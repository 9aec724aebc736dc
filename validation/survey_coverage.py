"""How often 95% intervals hold the truth under informative cluster sampling, on simulated data.

Usage: python validation/survey_coverage.py [REPLICATIONS]

The population follows an ordered logit, with errors and one covariate correlated within PSUs.
PSUs with worse outcomes are sampled more often, and so are the severe crashes within them.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import bayessev as bs

LEVELS = ["none", "minor", "severe"]
TRUTH = {"belted": -1.0, "speed": 0.5, "none|minor": 0.0, "minor|severe": 1.5}
POPULATION_PSUS, SAMPLED_PSUS, PSU_SIZE = 3000, 60, 100
SAMPLING_RATES = np.array([0.1, 0.2, 0.5])
CORRELATION = 0.2
MODEL = bs.Ordered("severity ~ belted + speed", levels=LEVELS)


def draw_sample(rng: np.random.Generator) -> pd.DataFrame:
    shared = rng.standard_normal(POPULATION_PSUS)
    chance = special.expit(shared) + 0.5
    chance /= chance.sum()
    chosen = rng.choice(POPULATION_PSUS, SAMPLED_PSUS, p=chance)
    psu = np.repeat(np.arange(SAMPLED_PSUS), PSU_SIZE)
    belted = rng.binomial(1, 0.6, len(psu))
    speed = 0.6 * rng.standard_normal(SAMPLED_PSUS)[psu] + 0.8 * rng.standard_normal(len(psu))
    # A normal copula correlates the errors, and leaves each of them exactly logistic.
    own = rng.standard_normal(len(psu))
    normal = np.sqrt(CORRELATION) * shared[chosen][psu] + np.sqrt(1 - CORRELATION) * own
    latent = TRUTH["belted"] * belted + TRUTH["speed"] * speed + special.logit(special.ndtr(normal))
    y = np.searchsorted([TRUTH["none|minor"], TRUTH["minor|severe"]], latent)
    weight = 1 / (SAMPLED_PSUS * chance[chosen][psu] * SAMPLING_RATES[y])
    columns = {"belted": belted, "speed": speed, "psu": psu, "weight": weight}
    crashes = pd.DataFrame({"severity": np.array(LEVELS)[y], **columns})
    return crashes[rng.random(len(y)) < SAMPLING_RATES[y]]


def covered(seed: int) -> pd.DataFrame:
    crashes, truth = draw_sample(np.random.default_rng(seed)), pd.Series(TRUTH)
    survey = bs.Survey(weights="weight", psu="psu")
    fit = MODEL.sample(crashes, survey=survey, seed=seed, chains=1, draws=500, tune=100)
    raw = fit.idata["posterior_unadjusted"]
    draws = np.hstack([raw["location"][0], raw["threshold"][0]])
    bounds = {
        "NUTS, adjusted": fit.summary()[["lower", "upper"]].to_numpy().T,
        "NUTS, unadjusted": np.quantile(draws, [0.025, 0.975], axis=0),
        "MLE, design": MODEL.mle(crashes, survey=survey).summary()[["lower", "upper"]].to_numpy().T,
        "MLE, no design": MODEL.mle(crashes).summary()[["lower", "upper"]].to_numpy().T,
    }
    return pd.DataFrame({k: (low < truth) & (truth < high) for k, (low, high) in bounds.items()})


def main(replications: int = 200) -> int:
    warnings.simplefilter("ignore", bs.BayessevWarning)  # one short chain has a low ESS
    coverage = 100 * sum(covered(seed).astype(int) for seed in range(replications)) / replications
    print(f"Coverage of 95% intervals, in % of {replications} simulated samples")
    print(coverage.T.assign(mean=coverage.mean()).round(1).to_string())
    return 0 if coverage["NUTS, adjusted"].between(90, 98).all() else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
