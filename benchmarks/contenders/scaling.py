"""From a file to LOO on simulated rows, with the same short settings at every size."""

from pathlib import Path

import pyarrow as pa
from pyarrow import csv

import bayessev as bs
from benchmarks import datasets
from benchmarks.job import WORK, Figures, Job, timed

_WARM_UP_ROWS = 1000


def _rows(job: Job) -> int:
    return int(job.variant) // job.size(1, 100)


def _file(rows: int) -> Path:
    return WORK / f"simulated-{rows}.csv"


def write_files(job: Job) -> Figures:
    for rows in (_WARM_UP_ROWS, _rows(job)):
        table = pa.Table.from_pandas(datasets.simulated_occupants(rows))
        csv.write_csv(table, _file(rows), csv.WriteOptions(quoting_style="none"))
    return {}


def _stages(rows: int) -> Figures:
    model = bs.Ordered(datasets.FORMULA)
    frame, reading = timed(lambda: bs.read_table(_file(rows)))
    mle = timed(lambda: model.mle(frame).log_likelihood)[1]
    fit, nuts = timed(lambda: model.sample(frame, seed=1, chains=2, draws=100, tune=100))
    effects = timed(lambda: fit.marginal_effects(draws=100))[1]
    return {
        "reading": reading,
        "MLE": mle,
        "NUTS": nuts,
        "effects": effects,
        "LOO": timed(fit.loo)[1],
    }


def stages(job: Job) -> Figures:
    _stages(_WARM_UP_ROWS)  # imports would swell the smallest size, and flatter the growth
    return _stages(_rows(job))
