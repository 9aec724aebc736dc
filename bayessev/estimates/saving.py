"""A severity model's estimates in a file, and back.

The file holds the specification, the fitted rows and the parameters by name in the user's units.
The design is rebuilt from those, so a saved fit does not depend on how a version lays it out.
"""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayessev.data.labels import find_column
from bayessev.data.levels import OutcomeCoding
from bayessev.design.layout import Parameter
from bayessev.design.problem import Problem, bind
from bayessev.errors import DataError
from bayessev.estimates import storage
from bayessev.estimates.estimates import Estimates
from bayessev.inference.variables import group_variables, outcome_name
from bayessev.likelihood.likelihood import Plan
from bayessev.specification.model import ModelSpec
from bayessev.specification.parts import Survey

KIND = "severity"


def arviz_groups(estimates: Estimates) -> dict[str, xr.Dataset]:
    """A NUTS fit's groups, with the observed levels as codes from 0."""
    if not estimates.groups:
        return {}
    problem = estimates.problem
    y = problem.outcomes[problem.expanded]
    observed = xr.Dataset({outcome_name(problem): ("row", y)}, {"row": np.arange(len(y))})
    return estimates.groups | {"observed_data": observed}


def _named(parameter: Parameter) -> list[object]:
    return [
        parameter.part,
        parameter.term,
        parameter.outcome,
        parameter.latent_class,
        parameter.group,
    ]


def save_estimates(estimates: Estimates, path: str | os.PathLike[str], keep: Sequence[str]) -> None:
    problem, size = estimates.problem, len(estimates.point)
    record = {
        "method": estimates.method,
        "model": problem.spec.to_json(),
        "levels": problem.coding.to_json(),
        "counts": problem.counts_column,
        "survey": problem.survey and asdict(problem.survey),
        "dropped": problem.dropped,
        "notes": problem.notes,
        "parameters": [_named(parameter) for parameter in problem.layout.parameters],
        "plan": asdict(estimates.plan),
        "facts": estimates.facts,
        "converged": estimates.converged,
        "warnings": estimates.warnings,
        "options": estimates.options,
    }
    numbers = {
        "point": ("parameter", estimates.point),
        "draws": (("chain", "draw", "parameter"), estimates.draws[..., :size]),
    }
    numbers |= {
        f"covariance_{name}": (("parameter", "other"), value)
        for name, value in estimates.covariances.items()
    }
    if estimates.diagnostics is not None:
        numbers |= {
            str(name): ("parameter", column.to_numpy())
            for name, column in estimates.diagnostics.items()
        }
    columns = dict.fromkeys(
        [*problem.columns, *(find_column(problem.frame, name) for name in keep)]
    )
    own = {
        "bayessev_estimates": xr.Dataset(numbers),
        "bayessev_data": storage.frame_to_dataset(problem.frame[list(columns)]),
    }
    storage.write_tree(path, KIND, record, arviz_groups(estimates) | own)


def restore_estimates(tree: xr.DataTree) -> Estimates:
    record, numbers = storage.record_of(tree), tree["bayessev_estimates"].to_dataset()
    spec = ModelSpec.from_json(record["model"], OutcomeCoding.from_json(record["levels"]))
    frame = storage.dataset_to_frame(tree["bayessev_data"].to_dataset())
    survey = record["survey"] and Survey(**record["survey"])
    problem = bind(spec, frame, record["counts"], survey, given=record["method"] == "fixed")
    problem = replace(problem, dropped=record["dropped"], notes=record["notes"])
    numbers = numbers.isel(
        dict.fromkeys(
            {"parameter", "other"} & set(numbers.dims), _order(problem, record["parameters"])
        )
    )
    plan = Plan(**record["plan"])
    groups = {
        name: child.to_dataset().drop_encoding()
        for name, child in tree.children.items()
        if not name.startswith("bayessev_") and name != "observed_data"
    }
    draws = numbers["draws"].to_numpy()
    values = [
        groups["posterior"][v.name].to_numpy().reshape(*draws.shape[:2], -1)
        for v in group_variables(problem, plan.given)
    ]
    checks = [name for name in ("r_hat", "ess_bulk", "ess_tail") if name in numbers]
    return Estimates(
        problem,
        record["method"],
        numbers["point"].to_numpy(),
        np.ascontiguousarray(np.concatenate([draws, *values], axis=2)),
        plan,
        covariances={
            str(name).removeprefix("covariance_"): value.to_numpy()
            for name, value in numbers.items()
            if str(name).startswith("covariance_")
        },
        facts=record["facts"],
        converged=record["converged"],
        warnings=record["warnings"],
        groups=groups,
        diagnostics=pd.DataFrame({name: numbers[name].to_numpy() for name in checks})
        if checks
        else None,
        options=record["options"],
    )


def _order(problem: Problem, stored: list[list[object]]) -> list[int]:
    """Where each of the rebuilt model's parameters lies in the file."""
    places = {tuple(name): place for place, name in enumerate(stored)}
    names = [tuple(_named(parameter)) for parameter in problem.layout.parameters]
    if set(names) != set(places):
        raise DataError(
            "The saved fit is damaged: its parameters are not those of its model. Fit it again."
        )
    return [places[name] for name in names]
