"""Write latent_classes_stepmix.json. Run it from the repository's root, with stepmix installed."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from stepmix import StepMix

COLUMNS = ["delta_v", "belted", "airbag", "frontal", "female", "passenger", "severity"]

crashes = pd.read_csv("bayessev/data/bundled/nass_cds.csv.gz").query("year == 2002")
codes = crashes[COLUMNS].apply(lambda column: pd.factorize(column, sort=True)[0])
items = codes.where(codes >= 0).to_numpy(float)  # severity is missing on some rows
model = StepMix(
    n_components=2,
    measurement="categorical_nan",
    n_init=5,
    max_iter=20_000,
    abs_tol=1e-13,
    random_state=0,
    progress_bar=0,
).fit(items)
order = np.argsort(-model.weights_)
reference = {
    "source": f"StepMix {version('stepmix')}, best of 5 starts, NASS CDS rows of 2002",
    "columns": COLUMNS,
    "log_likelihood": model.score(items) * len(items),
    "parameters": int(model.n_parameters),
    "entropy": model.relative_entropy(items),
    "shares": model.weights_[order].tolist(),
    "membership_of_first_rows": model.predict_proba(items)[:10, order].round(6).tolist(),
}
Path(__file__).with_suffix(".json").write_text(json.dumps(reference, indent=1) + "\n")
