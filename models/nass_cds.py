"""The models of nass_cds.toml, sampled and compared from Python: python models/nass_cds.py"""

import bayessev as bs

FORMULA = "severity ~ delta_v + belted + airbag + frontal + female + passenger + age + vehicle_age"
# A random slope on a dummy can only widen the rows where it is 1, so these two are turned round.
TURNED = "severity ~ delta_v + belted + airbag + side + male + passenger + age + vehicle_age"

MODELS = {
    "ordered_logit": bs.Ordered(FORMULA),
    "ordered_probit": bs.Ordered(FORMULA, link="probit"),
    "partial_proportional": bs.Ordered(FORMULA, nonparallel="frontal + female + age"),
    "heteroscedastic": bs.Ordered(FORMULA, scale="belted + frontal + female + age"),
    "multinomial": bs.Multinomial(FORMULA),
    "random_parameters": bs.Ordered(
        TURNED, link="probit", random=[bs.Random("side"), bs.Random("male")]
    ),
    "by_psu": bs.Ordered(FORMULA, random=[bs.Random("1", by="psu")]),
}


def main() -> None:
    crashes = bs.datasets.nass_cds().dropna()
    crashes = crashes.assign(male=1 - crashes["female"], side=1 - crashes["frontal"])
    fits = {name: model.sample(crashes, seed=1) for name, model in MODELS.items()}

    comparison = bs.compare(fits)
    print(comparison.round(2).to_string(), end="\n\n")

    best = fits[comparison.index[0]]
    print(best, end="\n\n")
    print(best.elasticities().query("outcome == 'K'").round(3).to_string(index=False))


if __name__ == "__main__":
    main()
