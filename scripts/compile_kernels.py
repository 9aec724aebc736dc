"""Compile the kernels into Numba's cache, by fitting tiny models, so that no later run waits."""

import warnings

import bayessev as bs


def main() -> None:
    warnings.simplefilter("ignore", bs.BayessevWarning)
    crashes = bs.datasets.nass_cds().dropna().iloc[::30]
    formula = "severity ~ belted + age"
    bs.Ordered(formula, scale="belted").mle(crashes).marginal_effects(draws=2)
    bs.Ordered(formula, random=[bs.Random("1", by="psu")]).mle(crashes).predict()
    fit = bs.Ordered(formula).sample(crashes, draws=50, tune=50, chains=1, progress=False)
    fit.loo()
    fit.marginal_effects(draws=2)


if __name__ == "__main__":
    main()
