import json

import numpy as np
import pandas as pd
import pytest

from bayessev import DataError, SpecificationError
from bayessev.data.levels import OutcomeCoding, resolve_coding

KABCO = ["O", "C", "B", "A", "K"]


def encoded(levels, values):
    column = pd.Series(values, name="severity")
    return resolve_coding(levels, column).encode(column).tolist()


@pytest.mark.parametrize(
    ("levels", "values", "expected"),
    [
        (KABCO, ["k", " O ", None, "B"], [4, 0, -1, 2]),
        (None, ["K", "O", "C"], [2, 0, 1]),
        (None, pd.Categorical(["b", "a"], ["b", "a"], ordered=True), [0, 1]),
        (["3", "2", "1"], [1.0, 3.0, np.nan], [2, 0, -1]),
        (["no", "yes"], [1, 0], [1, 0]),
        ({"none": "O", "minor": ["C", "B"], "severe": ["A", "K"]}, [*"OCBAK"], [0, 1, 1, 2, 2]),
        ({0: [0], 1: [1, 2], 2: [3, 4]}, [0, 1, 2, 3], [0, 1, 1, 2]),
        ("kabco", ["K: Killed", "O: No Injury", "Possible Injury (C)", "U"], [4, 0, 1, -1]),
        ("nhtsa", [0, 1, 2, 3, 4, 5, 6, 9], [0, 1, 2, 3, 4, -1, -1, -1]),
        ("nhtsa", ["Fatal Injury (K)", "Injured, Severity Unknown"], [4, -1]),
        ("stats19", [1, 2, 3, -1], [2, 1, 0, -1]),
        ("STATS19", ["Fatal", "Slight"], [2, 0]),
        ("baac", [1, 4, 3, 2, -1], [0, 1, 2, 3, -1]),
        ("texas", [5, 3, 2, 1, 4, 0], [0, 1, 2, 3, 4, -1]),
        ("texas", ["N - NOT INJURED", "99 - UNKNOWN"], [0, -1]),
    ],
)
def test_order(levels, values, expected):
    assert encoded(levels, values) == expected


@pytest.mark.parametrize(
    ("levels", "values", "message"),
    [
        (KABCO, ["O", "U", "U"], r"'U' \(2 rows\)"),
        ("kabco", ["K: Killed", "Injury"], r"'Injury' \(1 row\)"),
        ("kabco", ["A: Fatal"], "'A: Fatal'"),
        ("nhtsa", ["1 - Fatal"], "'1 - Fatal'"),
        ({0: [0], 1: [1], 2: [3]}, [2], r"'2' \(1 row\)"),
    ],
)
def test_an_undeclared_value_is_counted(levels, values, message):
    with pytest.raises(DataError, match=message):
        encoded(levels, values)


@pytest.mark.parametrize(
    "values", [[0, 1, 2], ["minor", "severe"], ["A", "B", "C"], pd.Categorical(["x", "y"])]
)
def test_the_order_is_never_guessed(values):
    with pytest.raises(SpecificationError, match="order of the outcome 'severity' is not known"):
        encoded(None, values)


@pytest.mark.parametrize(
    "levels",
    ["kabko", ["O"], list(range(11)), ["O", "o"], {"O", "K"}, {"a": [1], "b": []}, [[1, 2], [3]]],
)
def test_bad_levels(levels):
    with pytest.raises(SpecificationError):
        resolve_coding(levels)


@pytest.mark.parametrize("levels", ["texas", "stats19", {0: [0], 1: [1, 2], 2: [3, 4]}])
def test_a_coding_survives_json_and_reads_its_own_labels(levels):
    coding = resolve_coding(levels)
    restored = OutcomeCoding.from_json(json.loads(json.dumps(coding.to_json())))
    assert {restored} == {coding}
    own = pd.Series(pd.Categorical(coding.labels, coding.labels, ordered=True))
    assert restored.encode(own).tolist() == list(range(len(own)))
