import numpy as np
import pytest

import bayessev as bs
from bayessev.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::bayessev.errors.BayessevWarning")


@pytest.fixture(scope="module")
def clean():
    crashes = bs.datasets.nass_cds().iloc[::20]
    return crashes[["severity", "delta_v", "belted", "age"]].assign(age=crashes["age"] + 0.5)


@pytest.fixture
def export(clean, tmp_path):
    """The same rows as a French spreadsheet might hold them."""
    messy = clean.assign(belted=clean["belted"].map({1: " Yes", 0: "NO "}))
    messy.loc[messy.index[::7], "delta_v"] = messy["delta_v"].str.upper()
    messy.loc[messy.index[::5], "severity"] = messy["severity"].str.lower()
    messy.columns = ["SEVERITY", " Delta_V", "Belted", "Âge (ans)"]
    path = tmp_path / "export.csv"
    text = messy.to_csv(sep=";", decimal=",", index=False)
    path.write_text("Accidents;;;\n;;;\n" + text + ";;;\n", encoding="utf-16")
    return path


def test_a_messy_file_gives_the_clean_fit(clean, export):
    expected = bs.Ordered("severity ~ delta_v + belted + age").mle(clean)
    fit = bs.Ordered("severity ~ delta_v + belted + `Âge (ans)`").mle(bs.read_table(export))
    assert fit.n_obs == expected.n_obs
    np.testing.assert_allclose(fit.summary()["estimate"], expected.summary()["estimate"], atol=1e-8)


def test_a_fit_refuses_numbers_with_a_word_among_them(clean, tmp_path):
    worded = clean.assign(age=clean["age"].astype(str).mask(clean["age"] > 80, "Unknown"))
    worded.to_csv(tmp_path / "crashes.csv", index=False)
    with pytest.raises(bs.DataError, match="'age' holds numbers, but also 'Unknown'"):
        bs.Ordered("severity ~ age").mle(bs.read_table(tmp_path / "crashes.csv"))


def test_a_fit_warns_of_unknown_codes_and_giveaways(clean):
    crashes = clean.assign(
        age=clean["age"].mask(clean["age"] > 80, 998),
        hospital=clean["severity"].isin(["A", "K"]) ^ (np.arange(len(clean)) % 40 == 0),
    )
    said = " ".join(bs.Ordered("severity ~ age + hospital").mle(crashes).warnings)
    assert "'age' holds 998" in said
    assert "'hospital' nearly gives the outcome away" in said


def test_the_study_that_init_writes_runs(export, tmp_path):
    study = tmp_path / "study.toml"

    def command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
        assert stopped.value.code == 0

    command("init", export, "--out", study)
    study.write_text(study.read_text("utf-8").replace(', "nuts"', ""), "utf-8")
    command("run", study, "--out", tmp_path / "out")
    report = (tmp_path / "out" / "report.md").read_text("utf-8")
    assert "Âge" in report
    assert "differ only in case or spacing" in report
