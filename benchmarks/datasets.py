"""The data of every case. The peers import this too, so it needs only NumPy and pandas."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.job import NASS_CDS

LEVELS = ["O", "C", "B", "A", "K"]
TERMS = ["delta_v", "belted", "airbag", "frontal", "female", "passenger", "age", "vehicle_age"]
FORMULA = "severity ~ " + " + ".join(TERMS)
COMPARED = TERMS[1:]  # the slopes whose names every package shares
MERGED_LEVELS = {"none": ["O"], "minor": ["C", "B"], "severe": ["A", "K"]}
MIXED_TERMS = [("female", "minor"), ("belted", "severe"), ("frontal", "severe")]
GES_COLUMNS = [
    "REGION", "LAND_USE", "LGT_COND", "WEATHER", "MAN_COLL", "TYP_INT", "REL_ROAD", "RELJCT2",
]  # fmt: skip


def occupants(smoke: bool = False) -> pd.DataFrame:
    """The 25,928 complete rows of NASS CDS, or for a smoke test every twelfth."""
    frame = pd.read_csv(NASS_CDS).dropna(subset=["severity", *TERMS])
    frame["severity"] = pd.Categorical(frame["severity"], LEVELS, ordered=True)
    frame = frame.assign(male=1 - frame["female"], side=1 - frame["frontal"])
    return frame.iloc[:: 12 if smoke else 1].reset_index(drop=True)


def recent_occupants(smoke: bool) -> pd.DataFrame:
    """The mixed logit's 8,746 rows, with three outcome levels."""
    frame = occupants(smoke).query("year >= 2001").reset_index(drop=True)
    merged = {old: new for new, olds in MERGED_LEVELS.items() for old in olds}
    outcome = frame["severity"].astype(str).map(merged)
    return frame.assign(severity=pd.Categorical(outcome, list(MERGED_LEVELS), ordered=True))


def design(frame: pd.DataFrame, terms: list[str], standardised: bool = False) -> pd.DataFrame:
    x = pd.get_dummies(frame[terms], drop_first=True).astype(float)
    return (x - x.mean()) / x.std() if standardised else x


def ges_accidents(folder: Path, smoke: bool) -> pd.DataFrame:
    """Eight columns of the GES 2013 accident table, each coded from 0."""
    files = sorted(
        path for path in folder.iterdir() if path.name.lower().startswith("accident.csv")
    )
    if not files:
        raise SystemExit(f"{folder} holds no accident.csv or accident.csv.gz.")
    frame = pd.read_csv(files[0], usecols=GES_COLUMNS)[GES_COLUMNS].iloc[:: 30 if smoke else 1]
    return frame.apply(lambda column: pd.factorize(column, sort=True)[0])


def simulated_clusters(rows: int) -> pd.DataFrame:
    """Four classes on 25 columns of two to five categories, with profiles that overlap."""
    rng = np.random.default_rng(0)
    classes = rng.choice(4, rows, p=[0.27, 0.27, 0.33, 0.13])
    columns = {}
    for j in range(25):
        overall = rng.dirichlet(np.full(2 + j % 4, 4.0))
        profiles = rng.dirichlet(10 * overall, size=4)
        below = rng.random((rows, 1)) > profiles.cumsum(axis=1)[classes, :-1]
        columns[f"item{j}"] = below.sum(axis=1)
    return pd.DataFrame(columns)


def _ordered_outcome(location: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    latent = location - location.mean() + rng.logistic(size=len(location))
    return np.array(LEVELS)[np.digitize(latent, [-1.3, -0.1, 0.7, 3.7])]


def simulated_candidates(rows: int) -> pd.DataFrame:
    """Thirty terms, dummies and numbers in turn, of which the first fifteen matter."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 30)) + 0.5 * rng.normal(size=(rows, 1))
    x[:, ::2] = x[:, ::2] > 0.3
    frame = pd.DataFrame(x, columns=[f"x{j}" for j in range(30)])
    return frame.assign(
        severity=_ordered_outcome(x[:, :15] @ np.resize([0.4, -0.2, -0.3], 15), rng)
    )


def simulated_occupants(rows: int) -> pd.DataFrame:
    """The columns of formula F, with continuous ages so that no two rows merge."""
    rng = np.random.default_rng(0)
    speed = rng.choice(5, rows, p=[0.03, 0.49, 0.31, 0.11, 0.06])
    shares = {"belted": 0.7, "airbag": 0.55, "frontal": 0.65, "female": 0.47, "passenger": 0.2}
    frame = pd.DataFrame({name: rng.binomial(1, share, rows) for name, share in shares.items()})
    frame["age"] = rng.uniform(16, 85, rows).round(6)
    frame["vehicle_age"] = rng.gamma(2, 3, rows).round(6)
    location = frame.to_numpy() @ [-1.0, -0.1, -0.3, 0.4, -0.07, 0.015, -0.01] + 0.95 * speed
    frame["delta_v"] = np.array(["01-09", "10-24", "25-39", "40-54", "55+"])[speed]
    return frame.assign(severity=_ordered_outcome(location, rng))
