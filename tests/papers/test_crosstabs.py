"""The printed counts of outcomes by variable, as frequency tables."""

import numpy as np
import pandas as pd
import pytest

import bayessev as bs
from tests.papers.studies import PUBLISHED

pytestmark = pytest.mark.filterwarnings("ignore::bayessev.BayessevWarning")

LEVELS = {
    "liu_fan2021": ["none", "possible", "non_incapacitating", "incapacitating", "fatal"],
    "song_fan2020": ["none", "minor", "fatal_incapacitating"],
}


def printed_counts(paper):
    return pd.read_csv(PUBLISHED / f"{paper}_crosstab.csv", keep_default_na=False, dtype={1: str})


@pytest.mark.parametrize("paper", LEVELS)
def test_each_variable_gives_the_printed_totals_and_percentages(paper):
    table, levels = printed_counts(paper), LEVELS[paper]
    overall = table.query("variable == 'all'")
    for _, counts in table.query("variable != 'all'").groupby("variable"):
        fit = bs.Ordered("outcome ~ level", levels).mle(counts, counts="count")
        own = bs.checks.describe(fit).crosstab.replace({"level": {"": "all"}}).set_index("level")
        printed = pd.concat([overall, counts])
        assert own["rows"].to_dict() == printed.groupby("level")["n"].first().to_dict()
        percent = printed.pivot(index="level", columns="outcome", values="percent")
        last_places = (1e4 * own[levels]).round() - (100 * percent.loc[own.index, levels]).round()
        assert np.abs(last_places.to_numpy()).max() <= 1


def test_the_crude_odds_ratios_of_impairment():
    counts = printed_counts("liu_fan2021").query("variable == 'impaired'")
    model = bs.Ordered("outcome ~ level", LEVELS["liu_fan2021"], nonparallel="all")
    slopes = model.mle(counts, counts="count").summary().query("part == 'location'")["estimate"]
    assert slopes.tolist()[-2:] == pytest.approx([0.71, 0.76], abs=0.005)
