"""`[[diagnostics]]` and `[[predictive_checks]]`: whether the chains mixed and the model fits."""

from typing import Literal

from pydantic import Field

from bayessev.report.document import Block, Section
from bayessev.report.tables import frame_table
from bayessev.study.options import Distinct, Method
from bayessev.study.steps import Chapter, ModelAnalysis, Output
from bayessev.study.workspace import StudyModel

_SHARES = ("observed", "expected", "lower", "upper")


class Diagnostics(ModelAnalysis):
    chapter = Chapter.DIAGNOSTICS
    heading = "Sampling diagnostics"
    usable = ("nuts",)

    plots: Distinct[Literal["ranks", "traces", "pareto_k"]] = Field(default=["ranks"])

    def analyse(self, model: StudyModel, method: Method) -> Output:
        from bayessev.report import arviz_plots

        fit = model.fit(method)
        blocks: list[Block] = []
        for plot in self.plots:
            if plot == "pareto_k":
                what, figure = "Pareto k of each row", arviz_plots.pareto_k(fit.loo())
            else:
                what = f"{plot.capitalize()} of the parameters that mix worst"
                figure = getattr(arviz_plots, plot)(fit.idata)
            blocks.append(
                model.workspace.figure(f"{plot}-{model.name}", f"{what}: {model.label}", figure)
            )
        return Output([Section(f"Chains: {model.label}", tuple(blocks), folded=True)])


class PredictiveCheck(ModelAnalysis):
    chapter = Chapter.DIAGNOSTICS
    heading = "Predictive check"

    by: str | None = None

    def analyse(self, model: StudyModel, method: Method) -> Output:
        from bayessev.report import check_plots

        table = model.fit(method).predictive_check(by=self.by)
        by = f" by {self.by}" if self.by else ""
        name = f"predictive-check-{model.name}{by}"
        caption = f"Observed and predicted outcome shares{by}: {model.caption(method)}"
        blocks = (
            model.workspace.figure(name, caption, check_plots.predictive_check(table)),
            frame_table(name, caption, table, percent=_SHARES),
        )
        title = f"Predictive check{by}: {model.label}"
        return Output([Section(title, blocks, folded=self.models is None)])
