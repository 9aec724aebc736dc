"""Liu and Fan's head-on crashes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayessev as bs
from tests.papers.studies import PUBLISHED, Paper, criteria_at, shares, wide

PAPER = Paper("liu_fan2021")
LEVELS = PAPER.sections["partial"].levels
COUNTS = np.array([2223, 2500, 2691, 899, 840])
EXCLUSIVE = PAPER.published["partial"].effects.exclusive


@pytest.fixture(scope="module")
def patterns():
    table = PAPER.patterns("partial")
    return table.assign(n=np.ceil(1e9 * table["share"]))


@pytest.mark.parametrize("measure", ["elasticity_pct", "avg_prob_change"])
def test_effects_match_the_independent_recomputation(patterns, measure):
    fit = PAPER.fixed("partial", patterns, counts="n")
    if measure == "elasticity_pct":
        own, within = 100 * wide(fit.elasticities(exclusive=EXCLUSIVE)), 0.01
    else:
        own, within = wide(fit.marginal_effects(exclusive=EXCLUSIVE)), 1e-5
    expected = pd.read_csv(PUBLISHED / "liu_fan2021_effects_recomputed.csv")
    expected = expected[expected["measure"] == measure]
    expected = expected.pivot(index="term", columns="outcome", values="value")[LEVELS]
    assert own.shape == expected.shape == (14, 5)
    np.testing.assert_allclose(own.droplevel(1).loc[expected.index], expected, rtol=0, atol=within)


def test_table_4_follows_from_the_same_coefficients_in_a_multinomial_logit(patterns):
    given = PAPER.published["partial"].table()
    rows = []
    for part, term, cut, estimate in given.itertuples(index=False):
        if part == "threshold":
            rows.append(("Intercept", term.split("|")[1], -estimate))
        else:
            rows += [(term, level, estimate) for level in cut.split("|")[1:] or LEVELS[1:]]
    utilities = pd.DataFrame(rows, columns=["term", "outcome", "estimate"]).assign(part="location")
    model = bs.Multinomial(PAPER.sections["partial"].formula, levels=LEVELS)
    with pytest.warns(bs.BayessevWarning, match="never 1 together"):  # as the paper leaves them
        own = wide(model.fix(patterns, utilities, counts="n").elasticities())
    gaps = (own - wide(PAPER.published["partial"].effects.table())).abs().max(axis=1)
    assert [term for term, _ in gaps.index[gaps > 0.008]] == ["impaired_yes", "vehicle_pickup"]


def test_every_valid_pattern_has_positive_probabilities(patterns):
    fit = PAPER.fixed("partial", patterns)
    assert len(patterns) == 5184
    assert fit.warnings == []
    assert fit.predict().min().min() == pytest.approx(0.0025, abs=5e-5)
    base = patterns.head(1) * 0
    assert shares(fit, base) == pytest.approx([38.18, 31.70, 24.75, 3.64, 1.72], abs=0.005)
    with pytest.warns(bs.BayessevWarning, match="cross"):
        fit.predict(base.assign(speed_limit_ge50=3))


@pytest.mark.parametrize(
    ("ours", "theirs"), [("partial", "ppo"), ("ordered", "ol"), ("multinomial", "mnl")]
)
def test_shares_parameters_and_criteria(ours, theirs):
    printed, rows = PAPER.statistics(theirs), PAPER.rows()
    assert shares(PAPER.fixed(ours, rows)) == pytest.approx(100 * COUNTS / COUNTS.sum(), abs=1.5)
    fit = PAPER.model(ours).mle(rows)
    assert fit.statistics()["parameters"] == printed.parameters
    assert criteria_at(fit, printed.ll) == pytest.approx([printed.aic, printed.bic], abs=1.001)


def test_the_two_null_log_likelihoods():
    totals = pd.DataFrame({"severity": LEVELS, "n": COUNTS})
    fit = bs.Ordered("severity ~ 1", levels=LEVELS).mle(totals, counts="n")
    assert fit.log_likelihood == pytest.approx(PAPER.statistics("ppo").ll_null, abs=0.5)
    equal_shares = fit.statistics()["log_likelihood_equal_shares"]
    assert equal_shares == pytest.approx(PAPER.statistics("mnl").ll_null, abs=0.5)


def test_the_brant_test_has_the_printed_terms_and_reference_distribution():
    printed = pd.read_csv(PUBLISHED / "liu_fan2021_brant.csv", index_col="term")
    own = bs.brant(PAPER.model("ordered").mle(PAPER.rows())).set_index("term").drop("omnibus")
    assert own["df"].to_dict() == printed["df"].to_dict()
    np.testing.assert_allclose(own["p_value"], stats.chi2.sf(own["statistic"], own["df"]))
    implied = stats.chi2.sf(printed["wald_chi2"], own["df"][printed.index])
    np.testing.assert_allclose(implied, printed["p_value"], rtol=0, atol=1e-4)
