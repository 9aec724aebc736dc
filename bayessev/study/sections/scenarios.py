"""`[[scenarios]]` and `[[curves]]`: what a model expects if the covariates were different."""

from typing import Literal, Self

import pandas as pd
from pydantic import Field, PositiveInt, model_validator

from bayessev.data.expressions import columns_in, evaluate
from bayessev.data.labels import find_column, fold
from bayessev.errors import listing, warn
from bayessev.report.document import Block, Paragraph, Section
from bayessev.report.findings import scenario_sentence
from bayessev.report.tables import frame_table
from bayessev.study.model_section import ModelSection
from bayessev.study.options import Distinct, Expression, Method, Value
from bayessev.study.steps import Chapter, ModelAnalysis, Output
from bayessev.study.workspace import StudyModel, select_rows

_SHARES = ["before", "after", "change", "lower", "upper"]
_RELATIVE = ["relative", "relative_lower", "relative_upper"]


class Scenario(ModelAnalysis):
    chapter = Chapter.SCENARIOS
    heading = "Scenario"

    label: str = ""
    changes: dict[str, Value] = Field(alias="set", min_length=1)
    where: Expression = ""
    costs: dict[str, float] | None = None
    draws: PositiveInt | None = None

    @model_validator(mode="after")
    def _expressions_are_valid(self) -> Self:
        for source in self._sources().values():
            columns_in(source)
        return self

    def named(self) -> str:
        return f"Scenario “{self.label or self._described()}”"

    def objection(self, section: ModelSection) -> str:
        used = set(map(fold, section.spec().covariates))
        if used.isdisjoint(map(fold, self.changes)):
            return f"has no term of {listing(self.changes)}"
        return ""

    def changed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows after the change. Every expression reads them as they were before it."""
        chosen, after = select_rows(rows, self.where), rows.copy()
        for name, source in self._sources().items():
            column, values = find_column(rows, name), evaluate(source, chosen)
            untouched = rows[column].drop(chosen.index)
            if not pd.api.types.is_numeric_dtype(untouched):
                untouched = untouched.astype(object)
            elif pd.api.types.is_numeric_dtype(values):
                untouched = untouched.astype(float)
            after[column] = pd.concat([values, untouched]) if len(untouched) else values
        if after.astype(object).equals(rows.astype(object)):
            warn(f"{self.named()} changes no row.")
        return after

    def analyse(self, model: StudyModel, method: Method) -> Output:
        from bayessev.report import effect_plots

        fit, label = model.fit(method), self.label or self._described()
        options = self.model_dump(include={"costs", "draws"}, exclude_none=True)
        table = fit.scenario(self.changed(fit.data), **options)
        name, whose = f"scenario-{label}-{model.name}", f"{label}, {model.caption(method)}"

        def part(prefix: str) -> pd.DataFrame:
            shown = table[["outcome", *(prefix + key for key in _SHARES)]]
            shown.attrs = {}
            return shown.set_axis(["outcome", *_SHARES], axis=1)

        shares = table[["outcome", *_SHARES, *_RELATIVE]]
        blocks: list[Block] = [
            Paragraph(f"The change: {self._described()}."),
            frame_table(name, f"Outcome shares: {whose}", shares, percent=_SHARES + _RELATIVE),
            model.workspace.figure(name, f"Outcome shares: {whose}", effect_plots.scenario(table)),
            frame_table(f"{name}-counts", f"Expected counts: {whose}", part("count_")),
        ]
        if self.costs:
            total = {key: table.attrs["total_cost"][key] for key in _SHARES}
            costs = pd.concat([part("cost_"), pd.DataFrame([{"outcome": "Total", **total}])])
            caption = f"Expected costs, in the units given: {whose}"
            blocks.append(frame_table(f"{name}-costs", caption, costs.reset_index(drop=True)))
        sentence = scenario_sentence(label, table, fit.levels[-1])
        finding = f"{sentence} That is by “{model.label}”."
        return Output([Section(f"{label}: {model.label}", tuple(blocks))], [finding])

    def _sources(self) -> dict[str, str]:
        return {
            name: value if isinstance(value, str) else repr(+value)
            for name, value in self.changes.items()
        }

    def _described(self) -> str:
        changes = ", ".join(f"{name} = {source}" for name, source in self._sources().items())
        return f"{changes} where {self.where}" if self.where else changes


class Curves(ModelAnalysis):
    chapter = Chapter.SCENARIOS
    heading = "Probabilities"

    variable: str
    by: str | None = None
    values: Distinct[float] | None = None
    at: Literal["rows", "means"] | dict[str, Value] = "rows"
    draws: PositiveInt | None = None

    def named(self) -> str:
        return f"Probabilities over {self.variable}" + (f", by {self.by}" if self.by else "")

    def objection(self, section: ModelSection) -> str:
        used = fold(self.variable) in map(fold, section.spec().covariates)
        return "" if used else f"has no term of {self.variable!r}"

    def analyse(self, model: StudyModel, method: Method) -> Output:
        from bayessev.report import effect_plots

        options = self.model_dump(include={"values", "at", "draws"}, exclude_none=True)
        table = model.fit(method).curves(self.variable, self.by, **options)
        name, caption = f"{self.named()}-{model.name}", f"{self.named()}: {model.caption(method)}"
        listed = frame_table(name, caption, table, percent=["estimate", "lower", "upper"])
        blocks = (
            model.workspace.figure(name, caption, effect_plots.curves(table)),
            Section("The curves in a table", (listed,), folded=True),
        )
        return Output([Section(f"{self.named()}: {model.label}", blocks)])
