"""Maximum likelihood: the estimate, its covariances, and draws from its sampling distribution."""

from dataclasses import dataclass

import numpy as np

from bayessev.design.problem import Problem
from bayessev.inference.optimise import Optimum
from bayessev.inference.plans import integral_doubt, integrated_plan, likelihood_of
from bayessev.inference.search import SAME_TOP, search
from bayessev.inference.space import Space
from bayessev.inference.survey import SampleDesign, score_covariance
from bayessev.inference.target import Target
from bayessev.likelihood.likelihood import Likelihood, Plan
from bayessev.likelihood.tape import Array

DRAWS = 1000
# In standardised units: no finite estimate is both this large and this uncertain.
_RUNAWAY_SIZE, _RUNAWAY_ERROR = 6.0, 25.0


@dataclass(frozen=True, eq=False)
class MleResult:
    """All in natural parameters. `covariances` has "model", "robust" and, if any, "design"."""

    point: Array
    draws: Array
    covariances: dict[str, Array]
    plan: Plan
    converged: bool
    facts: dict[str, float]
    doubts: list[str]
    wrong_signs: tuple[int, ...]


def default_starts(problem: Problem) -> int:
    classes = len(problem.layout.components)
    return 8 * classes if classes > 1 else 3 if problem.layout.random else 1


def maximum_likelihood(
    problem: Problem, space: Space, design: SampleDesign | None, starts: int, seed: int
) -> MleResult:
    found = search(Target(space, likelihood_of(problem, integrated_plan(problem))), starts, seed)
    target, optimum = found.target, found.optimum
    likelihood, point = target.likelihood, target.natural(optimum.point)
    jacobian = target.jacobian(optimum.point)
    root = jacobian @ optimum.root
    meats = {"robust": _outer_scores(problem, likelihood, point)}
    if design is not None:
        meats["design"] = score_covariance(problem, design, likelihood, point)
    whitened = {"model": np.eye(space.size)} | {
        name: root.T @ meat @ root for name, meat in meats.items()
    }
    chosen = whitened["model" if design is None else "design"]

    has_many_units = len(likelihood.unit_weights) > 3 * space.size or likelihood.plan.joint is None
    ridges = _ridges(optimum, whitened["robust"]) if has_many_units else optimum.flat
    doubts = _convergence_doubts(space, optimum, np.hstack([optimum.flat, ridges]))
    facts = {
        "log_likelihood": optimum.value,
        "effective_parameters": float(np.trace(chosen)),
        "starts": len(found.tops),
        "starts_at_best": sum(top > found.tops[0] - SAME_TOP for top in found.tops),
        "integral_error": found.integral_error,
    }
    return MleResult(
        point=point,
        draws=_draws(target, optimum, chosen, None if design is None else design.df, seed),
        covariances={name: root @ middle @ root.T for name, middle in whitened.items()},
        plan=likelihood.plan,
        converged=not doubts,
        facts=facts,
        doubts=doubts + integral_doubt(found.integral_error, 0.05),
        wrong_signs=found.wrong_signs,
    )


def _outer_scores(problem: Problem, likelihood: Likelihood, theta: Array) -> Array:
    """The robust covariance's middle: independent crashes, or independent groups."""
    squares = likelihood.unit_weights**2
    if likelihood.plan.joint is None:
        squares = np.bincount(likelihood.unit_of_row, problem.weights**2 / problem.counts)
    result, start = np.zeros((len(theta), len(theta))), 0
    for scores in likelihood.scores(theta):
        scores *= np.sqrt(squares[start : start + scores.shape[1]])
        result += scores @ scores.T
        start += scores.shape[1]
    return result


def _ridges(optimum: Optimum, whitened_scores: Array) -> Array:
    """Directions in which no row's likelihood changes. On a curved ridge, what is left of the
    gradient lends the Hessian a little curvature, but the scores show none."""
    information, axes = np.linalg.eigh(np.nan_to_num(whitened_scores))
    directions = optimum.root @ axes
    lengths = np.linalg.norm(directions, axis=0)
    return (directions / lengths)[:, (information < 1e-3) & (lengths > 10)]


def _convergence_doubts(space: Space, optimum: Optimum, flat: Array) -> list[str]:
    parameters, errors = space.layout.parameters, np.linalg.norm(optimum.root, axis=1)

    def named(chosen: Array) -> str:
        names = [str(parameters[place]) for place in np.flatnonzero(chosen)]
        return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)

    runaway = (np.abs(optimum.point) > _RUNAWAY_SIZE) & (errors > _RUNAWAY_ERROR)
    runaway |= np.abs(optimum.point) > 20 * _RUNAWAY_SIZE
    if runaway.any():
        return [
            f"Not converged: the estimates of {named(runaway | (errors > _RUNAWAY_ERROR))} run "
            "off without bound, as under separation. They and their standard errors mean nothing. "
            "Merge sparse categories or levels, drop the term, or use sample(), whose priors keep "
            "estimates finite."
        ]
    if flat.size:
        involved = (np.abs(flat) > 0.1 * np.abs(flat).max(axis=0)).any(axis=1)
        return [
            "Not converged: the Hessian is singular, so the data do not identify "
            f"{named(involved)}. Their standard errors mean nothing. Simplify that part of the "
            "model."
        ]
    if not optimum.converged:
        worst = parameters[int(np.argmax(np.abs(optimum.gradient * errors)))]
        return [
            f"Not converged: the gradient puts the optimum {optimum.distance**0.5:.2g} standard "
            f"errors away, mostly in {worst}. Try more starts=, or a simpler model."
        ]
    return []


def _draws(target: Target, optimum: Optimum, whitened: Array, df: int | None, seed: int) -> Array:
    """Draws in the open parameters, so that each is a valid model.

    They come in mirrored pairs with exactly the right covariance, and under a survey design have
    Student's t tails. A draw that crosses on a fitted row has its gap raised to the wall.
    """
    space, rng = target.space, np.random.default_rng(seed)
    normal = rng.standard_normal((DRAWS // 2, space.size))
    if space.size < len(normal):
        normal = normal @ np.linalg.inv(np.linalg.cholesky(normal.T @ normal / len(normal))).T
    if df is not None:
        normal /= np.sqrt(rng.chisquare(df, (len(normal), 1)) / df)
    variances, axes = np.linalg.eigh(whitened)
    steps = normal @ (optimum.root @ (axes * np.sqrt(np.clip(variances, 0, None)))).T
    paired = np.stack([steps, -steps], axis=1).reshape(DRAWS, -1)
    with np.errstate(all="ignore"):
        free = space.constrain(optimum.point + paired, signed_sds=True)[0]
        return space.natural(np.array(list(map(space.lifted, free))) if space.walls else free)
