import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayessev.errors import DataError, SpecificationError
from bayessev.report import formatting
from bayessev.report.journal import estimates_table
from bayessev.report.notebook import fit_html, fit_text
from bayessev.report.tables import comparison_table, effects_table, frame_table
from tests.report import examples


def cells(table):
    return {row.cells[0]: row.cells[1:] for row in table.rows}


def headings(table):
    return [column.heading for column in table.columns]


@settings(derandomize=True, deadline=None)
@given(st.floats(min_value=1e-12, max_value=1e18), st.sampled_from([-1, 1]))
def test_a_number_keeps_its_sign_and_two_digits(size, sign):
    shown = float(formatting.number(sign * size).replace(",", ""))
    assert shown == pytest.approx(sign * size, rel=0.051, abs=0)


def test_any_frame_reads_well():
    frame = pd.DataFrame(
        {
            "year": [2001, 2002],
            "rows": [12000, 9],
            "share": [0.251, 0.00012],
            "p_value": [1e-9, 0.25],
            "lower": [-1.0, np.nan],
            "upper": [2.5, np.nan],
            "converged": [True, False],
        }
    )
    frame.attrs["notes"] = ["Badly sized."]
    table = frame_table("t", "T", frame, percent=["share"])
    assert headings(table) == ["Year", "Rows", "Share", "p-value", "95% interval", "Converged"]
    assert cells(table) == {
        "2001": ("12,000", "25.1%", "<0.001", "[-1.000, 2.500]", "yes"),
        "2002": ("9", "0.012%", "0.250", "", "no"),
    }
    assert table.note == "Badly sized."


def test_a_matrix_keeps_the_users_names_and_an_empty_frame_its_headings():
    matrix = pd.DataFrame(np.eye(2), index=["delta_v", "age"], columns=["delta_v", "age"])
    assert headings(frame_table("t", "T", matrix)) == ["", "delta_v", "age"]
    assert headings(frame_table("t", "T", pd.DataFrame(columns=["term", "df"]))) == ["Term", "df"]


def test_csv_is_unrounded():
    summary = examples.summary().assign(estimate=np.random.default_rng(0).normal(size=8))
    text = estimates_table("t", "T", {"MLE": summary}).csv
    read = pd.read_csv(io.StringIO(text))
    assert list(read["estimate"]) == list(summary["estimate"])
    assert set(read["source"]) == {"MLE"}


def test_random_parameters_and_their_shifters_get_blocks():
    table = estimates_table("t", "T", {"": examples.summary()})
    assert [(row.block, row.cells[0]) for row in table.rows] == [
        ("Coefficients", "delta_v[55+ km/h]"),
        ("Coefficients", "age"),
        ("Coefficients", "traffic"),
        ("Random parameters", "belted, mean"),
        ("Random parameters", "belted, standard deviation"),
        ("Heterogeneity in the means of random parameters", "belted:female"),
        ("Heterogeneity in the variances of random parameters", "belted:age"),
        ("Thresholds", "O|C"),
    ]
    assert cells(table)["age"][0] == "O|C"
    assert float(cells(table)["traffic"][1]) == 2.1e-5


def test_sets_are_matched_by_name_whatever_their_order():
    published = pd.DataFrame(
        {"part": "location", "term": ["snow", "belted"], "outcome": "", "estimate": [0.5, -1.1]}
    )
    table = estimates_table(
        "t",
        "T",
        {"Published": published, "MLE": examples.summary()[::-1]},
        statistics={"MLE": pd.Series({"n_obs": 25928.0, "aic": 1234.56})},
    )
    assert cells(table)["belted, mean"][1:3] == ("-1.100", "-0.970")
    assert cells(table)["snow"][1:3] == ("0.500", "")
    assert cells(table)["Observations"][1:3] == ("", "25,928")


def test_a_repeated_estimate_is_refused():
    with pytest.raises(DataError, match="twice"):
        estimates_table("t", "T", {"MLE": pd.concat([examples.summary()] * 2)})


def test_each_effect_is_printed_once_and_none_is_lost():
    table = estimates_table("t", "T", {"": examples.summary()}, effects=examples.effects())
    assert headings(table)[-5:] == list(examples.LEVELS)
    assert cells(table)["belted, mean"][-5:] == ("10.00", "5.00", "0.00", "-5.00", "-10.00")
    assert cells(table)["belted, standard deviation"][-1] == ""
    assert cells(table)["delta_v[25-39 km/h]"][-1] == "5.00"


def test_a_numbers_elasticity_is_per_one_percent_and_a_dummys_a_percentage():
    shown = cells(effects_table("t", "T", examples.effects(), kind="elasticity"))
    assert shown["belted"][-1] == "-10.0\n[-11.0, -9.0]"
    assert float(shown["age"][-1].split()[0]) == 0.002
    with pytest.raises(SpecificationError, match="elasticity"):
        effects_table("t", "T", examples.effects(), kind="elasticities")


def test_effects_of_several_sources_sit_together():
    published = examples.effects()[["variable", "level", "outcome", "estimate"]]
    table = effects_table("t", "T", {"Published": published, "MLE": examples.effects()})
    belted = [(row.cells[1], row.cells[-1]) for row in table.rows if row.cells[0] == "belted"]
    assert belted == [("Published", "-10.00"), ("MLE", "-10.00\n[-11.00, -9.00]")]


def test_a_comparison_names_its_models():
    table = comparison_table("t", "T", examples.comparison())
    assert cells(table)["ordered"][:4] == ("-34,050.0", "80.0", "-50.0", "5.0")


def test_a_fit_displays_with_its_warnings_as_text():
    fit = ("Logit", pd.Series({"n_obs": 900}), examples.summary("<b>\x1b[2J"), ["R-hat <i>"])
    page, text = fit_html(*fit), fit_text(*fit)
    assert "&lt;b&gt;" in page and "<b>" not in page and "R-hat &lt;i&gt;" in page
    assert "Warning: R-hat <i>" in text and "-0.970" in text and "\x1b" not in text


def test_differences_of_shares_are_points_and_large_sums_lose_their_decimals():
    frame = examples.scenario(["O", "K"]).assign(cost=[761520.14, 699335649.1])
    table = frame_table("t", "T", frame, percent=["before"], points=["change", "lower", "upper"])
    assert headings(table)[3] == "Change (percentage points)"
    assert cells(table)["O"] == ("50.0%", "0.520", "2.0", "[1.6, 2.4]", "761,520")
