"""Song and Fan's partial proportional odds models of four latent classes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayessev as bs
from tests.papers.studies import Paper, costs_per_parameter, criteria_at, ratio_at, shares, wide

pytestmark = pytest.mark.filterwarnings("ignore::bayessev.BayessevWarning")

PAPER = Paper("song_fan2020")
CLASSES = [1, 2, 3, 4]


def published_fit(number):
    return PAPER.fixed(f"partial_{number}", PAPER.covariates(40_000, f"class_{number}"))


def test_the_classes_together_give_the_published_outcome_shares():
    sizes = [PAPER.statistics("ppo", f"class_{number}").n for number in CLASSES]
    pooled = np.average([shares(published_fit(number)) for number in CLASSES], 0, sizes)
    assert pooled == pytest.approx([65.13, 31.42, 3.46], abs=1)


# Only class 2 is close: within a class, the paper gives the shares of few of its covariates.
@pytest.mark.parametrize(("number", "within"), [(1, 0.05), (2, 0.006), (3, 0.11), (4, 0.025)])
def test_marginal_effects_of_table_6(number, within):
    own = wide(published_fit(number).marginal_effects())
    printed = wide(PAPER.published[f"partial_{number}"].effects.table())
    assert own.shape == printed.shape
    if number == 1:
        other = own.loc["cause_other", "1"]
        assert other.to_numpy() == pytest.approx([-0.125, 0.089, 0.036], abs=0.003)
        printed = printed.drop(("cause_other", "1"))
    np.testing.assert_allclose(own.loc[printed.index], printed, rtol=0, atol=within)


def test_clearing_the_other_causes_gives_another_effect():
    fit = published_fit(2)
    causes = [name for name in PAPER.sections["partial_2"].spec().covariates if "cause" in name]
    effect = fit.marginal_effects("cause_ran_sign", exclusive=[causes])["estimate"]
    assert effect.to_numpy() == pytest.approx([-0.377, 0.353, 0.024], abs=0.002)


def test_every_valid_pattern_has_positive_probabilities():
    tables = {n: PAPER.patterns(f"partial_{n}", f"class_{n}") for n in CLASSES}
    assert [len(table) for table in tables.values()] == [5760, 960, 18432, 1536]
    least = min(PAPER.fixed(f"partial_{n}", t).predict().min().min() for n, t in tables.items())
    assert least == pytest.approx(0.00045, abs=5e-6)


def test_three_causes_at_once_make_the_curves_cross():
    fit = published_fit(3)
    row = pd.DataFrame(0, index=[0], columns=PAPER.sections["partial_3"].spec().covariates)
    with pytest.warns(bs.BayessevWarning, match="cross"):
        fit.predict(row.assign(cause_ran_sign=1, cause_bad_lane_use=1, cause_other=1))


@pytest.mark.parametrize("number", CLASSES)
def test_parameters_criteria_and_the_test_against_constants(number):
    printed = PAPER.statistics("ppo", f"class_{number}")
    rows = PAPER.rows().query(f"sample == 'class_{number}'")
    fit = PAPER.model(f"partial_{number}").mle(rows)
    assert fit.statistics()["parameters"] == printed.parameters
    assert criteria_at(fit, printed.ll) == pytest.approx([printed.aic, printed.bic], abs=0.501)
    null = bs.Ordered("severity ~ 1").mle(rows)
    statistic, df = ratio_at(null, fit, printed.ll_null, printed.ll)
    assert statistic == pytest.approx(printed.lr_null, abs=0.1)
    assert df == printed.lr_null_df
    critical = [35.17, 33.92, 44.98, 31.41][number - 1]
    assert stats.chi2.isf(0.05, df) == pytest.approx(critical, abs=0.01)


@pytest.mark.parametrize("number", CLASSES)
@pytest.mark.parametrize("model", ["ppo", "mnl", "generalized_ordered_logit"])
def test_the_criteria_of_table_5_imply_its_numbers_of_parameters(model, number):
    printed = PAPER.statistics(model, f"class_{number}")
    in_aic, in_bic = costs_per_parameter(printed.n)
    implied = (printed.bic - printed.aic) / (in_bic - in_aic)
    assert implied == pytest.approx(printed.parameters, abs=0.15)
