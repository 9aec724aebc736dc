"""Fitting every model of a study: from the cache where possible, else on the executor."""

import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bayessev.data.expressions import require_columns
from bayessev.data.labels import find_column
from bayessev.data.levels import resolve_coding
from bayessev.errors import BayessevError
from bayessev.executor import Failure, run_each
from bayessev.study.cache import FOLDER, key_of
from bayessev.study.fingerprints import digest, fitting_digest, frame_digest, mentioned_columns
from bayessev.study.model_section import ModelSection
from bayessev.study.options import Method
from bayessev.study.progress import Entry, Progress, collected_warnings
from bayessev.study.workspace import FitRecord, StudyModel, Workspace, saved_bytes, select_rows


@dataclass(frozen=True)
class FitTask:
    """All that a worker needs."""

    section: ModelSection
    method: Method
    seed: int
    frame: pd.DataFrame
    columns: list[str]


def fit_models(
    workspace: Workspace, groupings: Mapping[str, list[str]], progress: Progress
) -> None:
    """Fill each model's records. `groupings` names further columns that its fits must keep."""
    models = workspace.models.values()
    waiting: list[tuple[StudyModel, str, FitTask]] = []
    # Every MLE goes first: it is quick, and finds most mistakes in a model.
    for method in get_args(Method):
        for model in (model for model in models if method in model.section.methods):
            specification = model.section.specification()
            columns = mentioned_columns(workspace.frame, [specification, groupings.get(model.name)])
            key = key_of(
                fitting_digest(),
                specification,
                [method, model.settings(method)],
                frame_digest(workspace.frame[columns]),
            )
            if (stored := workspace.cache.get(key)) is not None:
                progress.add(_recorded(model, method, FitRecord(key, **stored), "cached"))
            else:
                task = FitTask(model.section, method, workspace.seed, workspace.frame, columns)
                waiting.append((model, key, task))

    for index, outcome in run_each(fit_one, [task for _, _, task in waiting]):
        model, key, task = waiting[index]
        if not isinstance(outcome, Failure):
            try:
                record = FitRecord(key, **workspace.cache.put(key, *outcome))
                progress.add(_recorded(model, task.method, record, "computed"))
                continue
            except OSError as error:
                outcome = Failure(error, traceback.format_exc())
        details = _details(model, task.method)
        progress.add(Entry(model.title(task.method), "failed", failure=outcome, details=details))


def fit_one(task: FitTask) -> tuple[dict[str, Any], bytes]:
    """The fields of a `FitRecord`, and the saved fit."""
    started = time.perf_counter()
    section = task.section
    with collected_warnings() as raised:
        rows = select_rows(task.frame, section.rows)
        try:
            fit = estimate(section, task.method, rows[task.columns], task.seed)
        except BayessevError:
            # For a misspelt column the near name may be among those that were left behind.
            _require_columns(section, rows)
            raise
        summary, statistics = fit.summary(), fit.statistics()
    outcome = section.formula.partition("~")[0].strip()
    design = section.model_dump(include={"levels", "counts", "survey"})
    record = {
        "summary": summary,
        "statistics": statistics,
        "outcomes": _outcomes(fit, section),
        "given_rows": len(rows),
        "dropped": dict(fit.dropped),
        "observations": digest([outcome, design, frame_digest(fit.data[[]])]),
        "converged": bool(fit.converged),
        "warnings": list(dict.fromkeys([*raised, *fit.warnings])),
        "seconds": time.perf_counter() - started,
    }
    return record, saved_bytes(fit)


def estimate(
    section: ModelSection,
    method: Method,
    rows: pd.DataFrame,
    seed: int,
    *,
    progress: bool | None = False,
) -> Any:
    model = section.build()
    arguments = section.settings(method, seed) | section.weighting()
    if method == "mle":
        return model.mle(rows, **arguments)
    return model.sample(rows, progress=progress, **arguments)


def _outcomes(fit: Any, section: ModelSection) -> pd.DataFrame:
    def total(name: str) -> pd.Series:
        return fit.data[find_column(fit.data, name)].astype(float)

    spec = fit.model.spec
    column = fit.data[find_column(fit.data, spec.outcome)]
    codes, size = resolve_coding(spec.levels, column).encode(column), len(fit.levels)
    table = pd.DataFrame({"outcome": fit.levels, "rows": np.bincount(codes, minlength=size)})
    counts = total(section.counts) if section.counts else np.ones(len(codes))
    observed = np.bincount(codes, counts, size)
    if section.counts:
        table["count"] = observed
    table["share"] = observed / observed.sum()
    if section.survey.weights:
        weighted = np.bincount(codes, counts * total(section.survey.weights), size)
        table["weighted_share"] = weighted / weighted.sum()
    return table


def _require_columns(section: ModelSection, frame: pd.DataFrame) -> None:
    weighting = [section.counts, *section.survey.model_dump().values()]
    require_columns(frame, [*section.build().columns, *filter(None, weighting)])


def _recorded(
    model: StudyModel, method: Method, record: FitRecord, status: Literal["computed", "cached"]
) -> Entry:
    model.records[method] = record
    details = _details(model, method) | {"file": f"{FOLDER}/{record.key}.nc"}
    warnings = tuple(record.warnings)
    return Entry(
        model.title(method), status, record.seconds, warnings, record.converged, details=details
    )


def _details(model: StudyModel, method: Method) -> dict[str, Any]:
    return {"model": model.name, "method": method, **model.settings(method)}
