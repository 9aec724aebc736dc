"""The names and units in which effects are shown, shared by tables, figures and findings."""

from dataclasses import dataclass

import pandas as pd

from bayessev.errors import require_choice
from bayessev.report.formatting import label


@dataclass(frozen=True)
class Unit:
    factor: float
    meaning: str


@dataclass(frozen=True)
class EffectKind:
    title: str
    of_category: Unit
    of_number: Unit

    def unit(self, level: str) -> Unit:
        return self.of_category if level else self.of_number


_WEIGHTED = Unit(100, "Probability-weighted point elasticity, times 100")
_KINDS = {
    "marginal": EffectKind(
        "Marginal effect (percentage points)",
        Unit(100, "Change in probability against the base level, in percentage points"),
        Unit(100, "Change in probability per unit, in percentage points"),
    ),
    "elasticity": EffectKind(
        "Elasticity (%)",
        Unit(100, "Percent change in probability against the base level"),
        Unit(1, "Percent change in probability for a 1% increase"),
    ),
    "weighted_elasticity": EffectKind("Weighted elasticity (%)", _WEIGHTED, _WEIGHTED),
}


def effect_kind(kind: str) -> EffectKind:
    require_choice("kind", kind, _KINDS)
    return _KINDS[kind]


def in_display_units(effects: pd.DataFrame, kind: str) -> pd.DataFrame:
    """A scaled copy, with each row's `term` as a summary spells it and its unit's `meaning`."""
    shown = effects.reset_index(drop=True)
    levels = [label(level) for level in shown.get("level", [""] * len(shown))]
    units = [effect_kind(kind).unit(level) for level in levels]
    for column in ("estimate", "std_error", "lower", "upper"):
        values = shown[column].astype(float) if column in shown else float("nan")
        shown[column] = values * pd.Series([unit.factor for unit in units], dtype=float)
    variables = [label(variable) for variable in shown["variable"]]
    # "1" marks a dummy only where it is the variable's one level.
    pairs = list(zip(variables, levels, strict=True))
    categorical = {variable for variable, level in pairs if level not in ("", "1")}
    bases = effects.attrs.get("base_levels", {})
    return shown.assign(
        level=levels,
        base=[label(bases.get(name)) if name in categorical else "" for name in variables],
        outcome=[label(outcome) for outcome in shown["outcome"]],
        term=[f"{name}[{level}]" if name in categorical else name for name, level in pairs],
        meaning=[unit.meaning for unit in units],
    )


def effect_notes(effects: pd.DataFrame) -> list[str]:
    """What a reader needs beside a table of effects: each base level, and any doubts."""
    shown = in_display_units(effects, "marginal")
    bases = dict.fromkeys(f"{row.variable} {row.base}" for row in shown.itertuples() if row.base)
    listed = [f"Base levels: {'; '.join(bases)}."] if bases else []
    return [*listed, *effects.attrs.get("notes", ())]
