"""A stratified fit to NHTSA's GES 2013 against svyolr of R's survey package.

Usage: python validation/survey_ges.py PERSON_TABLE

The table needs INJ_SEV, AGE, SEX, REST_USE, PER_TYP, WEIGHT, PSU and PSUSTRAT. Rscript must be on
the path, with the survey package.
"""

import io
import subprocess
import sys

import numpy as np
import pandas as pd

import bayessev as bs

R_FIT = """
suppressMessages(library(survey)); options(survey.lonely.psu = "adjust")
d <- read.csv(file("stdin")); d$severity <- ordered(d$severity)
design <- svydesign(~PSU, strata = ~PSUSTRAT, weights = ~WEIGHT, data = d, nest = TRUE)
fit <- svyolr(severity ~ age + female + unbelted, design, control = list(reltol = 1e-14))
write.csv(data.frame(estimate = coef(fit), std_error = SE(fit)), row.names = FALSE)
"""


def drivers(path: str) -> pd.DataFrame:
    people = pd.read_csv(path)
    known = people.query("PER_TYP == 1 and INJ_SEV <= 4 and AGE < 998 and SEX <= 2")
    known = known[known["REST_USE"] < 98]
    return known[["WEIGHT", "PSU", "PSUSTRAT"]].assign(
        severity=known["INJ_SEV"],
        age=known["AGE"],
        female=(known["SEX"] == 2).astype(int),
        unbelted=(known["REST_USE"] == 7).astype(int),
    )


def main(path: str) -> int:
    data = drivers(path)
    model = bs.Ordered("severity ~ age + female + unbelted", levels=[0, 1, 2, 3, 4])
    fit = model.mle(data, survey=bs.Survey(weights="WEIGHT", psu="PSU", strata="PSUSTRAT"))
    printed = subprocess.check_output(
        ["Rscript", "-e", R_FIT.strip().replace("\n", "; ")], input=data.to_csv(), text=True
    )
    ours, theirs = fit.summary(), pd.read_csv(io.StringIO(printed))
    print(ours[["term", *theirs]].join(theirs.add_suffix("_r")).to_string(index=False))
    estimates = np.abs((ours["estimate"] - theirs["estimate"]) / theirs["std_error"]).max()
    errors = np.abs(ours["std_error"] / theirs["std_error"] - 1).max()
    print(
        f"{fit.n_obs:,} drivers, {data['PSU'].nunique()} PSUs, {data['PSUSTRAT'].nunique()} strata"
    )
    print(
        f"Estimates agree to {estimates:.3%} of a standard error, standard errors to {errors:.3%}"
    )
    return 0 if estimates < 0.01 and errors < 0.02 else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
