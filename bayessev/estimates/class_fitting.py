"""From a bound latent class model to its estimate, and to a file and back."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import xarray as xr

from bayessev.data.labels import find_column
from bayessev.design.latent_classes import ClassProblem, bind_classes, require_identified
from bayessev.errors import DataError
from bayessev.estimates import storage
from bayessev.estimates.latent_classes import ClassEstimate
from bayessev.inference.class_mle import class_mle
from bayessev.inference.class_results import ClassResult, reported_labels
from bayessev.specification.latent_classes import ClassSpec
from bayessev.specification.parts import Survey, require_whole
from bayessev.threads import one_blas_thread

KIND = "latent_classes"


def classes_by_mle(problem: ClassProblem, starts: int | None, seed: int) -> ClassEstimate:
    require_whole("seed", seed, 0)
    if starts is not None:
        require_whole("starts", starts, 1, 10_000)
    require_identified(problem)
    with one_blas_thread():
        return ClassEstimate(problem, class_mle(problem, starts, seed))


def classes_by_nuts(problem: ClassProblem, **options: Any) -> ClassEstimate:
    """`options` are those of `NutsSettings`."""
    from bayessev.inference.class_posterior import class_posterior  # imports PyMC
    from bayessev.inference.nuts import NutsSettings

    settings = NutsSettings(**options)
    require_identified(problem)
    with one_blas_thread():
        return ClassEstimate(problem, class_posterior(problem, settings))


def save_classes(
    estimate: ClassEstimate, path: str | os.PathLike[str], keep: Sequence[str]
) -> None:
    problem, result = estimate.problem, estimate.result
    record = {
        "method": result.method,
        "model": asdict(problem.spec),
        "counts": problem.counts_column,
        "survey": problem.survey and asdict(problem.survey),
        "dropped": problem.chosen.dropped,
        "notes": problem.notes,
        "facts": result.facts,
        "converged": result.converged,
        "doubts": result.doubts,
    }
    numbers = {
        "membership_std": (("draw", "latent_class", "term"), result.coefficients),
        "probability": (("draw", "latent_class", "item"), result.probabilities),
    }
    columns = dict.fromkeys([*problem.columns, *(find_column(problem.frame, n) for n in keep)])
    own = {
        "bayessev_estimates": xr.Dataset(numbers),
        "bayessev_summary": storage.frame_to_dataset(result.summary),
        "bayessev_data": storage.frame_to_dataset(problem.frame[list(columns)]),
    }
    storage.write_tree(path, KIND, record, result.groups | own)


def restore_classes(tree: xr.DataTree) -> ClassEstimate:
    record, numbers = storage.record_of(tree), tree["bayessev_estimates"]
    spec = ClassSpec(**record["model"] | {"columns": tuple(record["model"]["columns"])})
    frame, summary = (
        storage.dataset_to_frame(tree[name].to_dataset())
        for name in ("bayessev_data", "bayessev_summary")
    )
    survey = record["survey"] and Survey(**record["survey"])
    problem = bind_classes(spec, frame, record["counts"], survey)
    if summary["term"].tolist() != reported_labels(problem)["term"].tolist():
        raise DataError("The saved fit is damaged: its items are not its data's. Fit it again.")
    chosen = replace(problem.chosen, dropped=record["dropped"])
    result = ClassResult(
        method=record["method"],
        coefficients=numbers["membership_std"].to_numpy(),
        probabilities=numbers["probability"].to_numpy(),
        summary=summary,
        converged=record["converged"],
        facts=record["facts"],
        doubts=record["doubts"],
        groups={
            name: child.to_dataset().drop_encoding()
            for name, child in tree.children.items()
            if not name.startswith("bayessev_")
        },
    )
    return ClassEstimate(replace(problem, chosen=chosen, notes=record["notes"]), result)
