import numpy as np
import pandas as pd
import pytest

import bayessev as bs
from bayessev.data.levels import resolve_coding
from bayessev.data.screening import (
    likely_unknown_codes,
    outcome_giveaways,
    refuse_numbers_as_text,
    suspicious_codes,
)

AGES = [*range(16, 97)] * 5


@pytest.fixture(scope="module")
def crashes():
    return bs.datasets.nass_cds()


def test_the_bundled_data_are_whole(crashes):
    assert crashes.shape == (26_217, 14)
    assert len(crashes.dropna()) == 25_928
    assert crashes["psu"].nunique() == 27


def test_no_false_alarm_on_real_data(crashes):
    outcome = resolve_coding("kabco").encode(crashes["severity"])
    assert outcome_giveaways(crashes.drop(columns="severity"), outcome) == []
    assert [message for name in crashes for message in suspicious_codes(crashes[name])] == []


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*AGES, 998, 999], [998, 999]),
        ([*AGES, -1], [-1]),
        ([*AGES, *[99] * 60], [99]),
        ([*AGES, 97, 98, 99], []),
        ([1, 2] * 50 + [8, 9], [8, 9]),
        ([-1, 0, 1] * 20, []),
        ([*range(1, 13)], []),
        ([500, 999, 48_000], []),
    ],
)
def test_unknown_codes(values, codes):
    assert likely_unknown_codes(pd.Series(values)) == codes


def test_a_result_of_the_injury_is_flagged_but_noise_and_identifiers_are_not():
    rng = np.random.default_rng(1)
    outcome = rng.integers(0, 4, 600)
    frame = pd.DataFrame(
        {
            "hospital": (outcome >= 2) ^ (rng.random(600) < 0.03),
            "days": outcome + rng.normal(0, 0.1, 600),
            "noise": rng.normal(size=600),
            "case": [f"c{row}" for row in range(600)],
        }
    )
    assert [text.split()[0] for text in outcome_giveaways(frame, outcome)] == [
        "'hospital'",
        "'days'",
    ]


def test_numbers_with_a_word_never_become_categories():
    column = pd.Series([*map(str, AGES), "Unknown", "Unknown"], name="age")
    with pytest.raises(bs.DataError, match=r"'age' holds numbers, but also 'Unknown' \(2 rows\)"):
        refuse_numbers_as_text(column)
