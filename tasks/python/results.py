"""What `obligor.fit` and `obligor.validate` return: results that show and write themselves."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import polars as pl

from ...conf.errors import InputError, suggest
from ...models.assessment.result import Result
from ...models.data.joined.macro import MacroTable
from ...models.exhibits import Chart, Notice, Table
from ...models.model.model import Model
from ...models.notebook import exhibit_html, page
from ..export.results import write_results
from ..report.document import Report
from ..report.terminal import verdict_text
from ..storage.files import write_text
from .studies import FrameStudy

_CHARTS_SHOWN = 3


def _picture(chart: Chart) -> str:
    from ..report.charts import png  # Matplotlib is imported only if something is drawn.

    source = f"data:image/png;base64,{base64.b64encode(png(chart)).decode()}"
    return f'<p><img style="max-width:100%" alt="{escape(chart.title)}" src="{source}"></p>'


@dataclass(frozen=True, eq=False, repr=False)
class Reported:
    """A result with a report. It prints as its verdict, and in a notebook it adds its plots."""

    _report: Report
    data: dict[str, Any]
    """The verdict on the data, as `--json` gives it: its `status` and its `findings`."""

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """Every table of the report as a polars frame, by its section and its title."""
        report = self._report
        sections = {"Verdict": report.verdict} | {p.title: p.exhibits for p in report.parts}
        return {
            f"{section} / {exhibit.title}": exhibit.frame
            for section, exhibits in sections.items()
            for exhibit in exhibits
            if isinstance(exhibit, Table)
        }

    def save_report(self, path: str | Path) -> Path:
        """Write the whole report as one HTML file, and return its path.

        Args:
            path: The file to write, whose name ends in `.html`.
        """
        from ..report.page import write_page

        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{Path(path).name}: choose a name that ends in .html.")
        return write_page(self._report, Path(path))

    def _charts(self) -> list[Chart]:
        """Return the first chart of each open section of the report."""
        parts = (part for part in self._report.parts if not part.folded)
        firsts = (next((e for e in p.exhibits if isinstance(e, Chart)), None) for p in parts)
        return [chart for chart in firsts if chart][:_CHARTS_SHOWN]

    def __repr__(self) -> str:
        return f"{self._report.title}\n{verdict_text(self._report.verdict, self._report.simulated)}"

    def _repr_html_(self) -> str:
        report = self._report
        said = [Notice("These results are on simulated data.")] if report.simulated else []
        verdict = map(exhibit_html, [*said, *report.verdict])
        return page(report.title, [*verdict, *map(_picture, self._charts())])


@dataclass(frozen=True, eq=False, repr=False)
class ValidationResult(Reported):
    """The tests of PDs against their outcomes."""

    metrics: dict[str, float]
    """The metrics by name, as `obligor validate --json` gives them."""
    tests: list[dict[str, Any]]
    """Each test's name, statistic, p-value, status and reason."""


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Reported):
    """The fitted and validated specifications of a study."""

    best: str
    """The name of the specification that is best on validation."""
    _results: Mapping[str, Result]
    _study: FrameStudy
    _joined: Sequence[MacroTable]

    @property
    def models(self) -> dict[str, Model]:
        """Each specification's fitted model, by name."""
        return {name: result.model for name, result in self._results.items() if result.model}

    @property
    def metrics(self) -> dict[str, dict[str, float]]:
        """Each fitted specification's metrics, as `obligor develop --json` gives them."""
        return {name: dict(self._results[name].metrics) for name in self.models}

    @property
    def errors(self) -> dict[str, str]:
        """Why each of the other specifications has no model."""
        return {name: result.error for name, result in self._results.items() if result.error}

    def score(self, frame: Any, specification: str | None = None) -> pl.DataFrame:
        """Score a frame, after joining the study's macro series and other tables to it.

        Args:
            frame: A pandas or polars frame with the columns of the portfolio.
            specification: The name of the model to use; the best by default.
        """
        if (name := specification or self.best) not in self.models:
            raise InputError(f"There is no model '{name}'. {suggest(name, self.models)}")
        return self.models[name].score(frame, self._joined)

    def save_models(self, folder: str | Path) -> dict[str, Path]:
        """Write each model as NAME.json, for `score` and `export`, and return the paths by name.

        Args:
            folder: The folder to write the models and their validation results to.
        """
        paths = {}
        for name, model in self.models.items():
            paths[name] = write_text(Path(folder, f"{name}.json"), model.to_json())
            write_results(paths[name], model, self._report.results[name])
        return paths

    def save_study(self, path: str | Path) -> Path:
        """Write the study for `obligor develop`, with its frames beside it, and return its path.

        An existing study is never overwritten, and nor is a data file with other content.

        Args:
            path: The YAML file to write. The frames go into its folder as Parquet files.
        """
        return self._study.save(Path(path))
