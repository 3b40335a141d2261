"""Find and read the scenarios that a study is projected along."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...conf.data import Macro
from ...conf.errors import InputError, suggest
from ...conf.projection import Scenario
from ...conf.section import explain
from ...conf.study import Study
from ...models.data.features.inputs import Inputs
from ...models.data.joined.macro import MacroTable
from ...models.data.periods.reading import Spelling
from ...models.data.sample import Sample
from ...models.projection.scenarios import ScenarioMonths
from ..storage.files import about
from .joined import read_macro
from .portfolio import Portfolio
from .study import located
from .table import read_table


@dataclass(frozen=True)
class Request:
    """What a command or a form asks for, over and above the study's `projection`."""

    scenarios: Sequence[str]
    weights: Sequence[float]
    settings: dict[str, Any]
    """Keys of `projection`; None or empty leaves the study's."""

    def _scenarios(self, given: dict[str, Scenario]) -> dict[str, Any]:
        if self.scenarios:
            given = {Path(path).stem: Scenario(path=path) for path in self.scenarios}
            if len(given) < len(self.scenarios):
                raise InputError(
                    "Scenarios are named after their files, so give each its own name."
                )
        if not given:
            raise InputError(
                "There are no scenarios. List them under projection.scenarios in the study, or "
                "give each file as --scenario, with its --weight."
            )
        if self.weights and len(self.weights) != len(given):
            raise InputError(f"There are {len(given)} scenarios but {len(self.weights)} weights.")
        weights = self.weights or [scenario.weight for scenario in given.values()]
        return {
            name: dict(scenario) | {"weight": weight}
            for (name, scenario), weight in zip(given.items(), weights, strict=True)
        }

    def applied(self, study: Study, reference: str, data_dir: str | Path | None) -> Study:
        """The study with these settings, and with the absolute paths of the files they name."""
        if study.outcome.kind != "rate":
            raise InputError(
                f"'{study.name}' models obligors, and scenarios need a study of a default rate "
                "(outcome.rate, outcome.defaults or outcome.aggregate). Project that study, with "
                f"--obligor-model {study.name}@champion for these grades."
            )
        changes = {key: value for key, value in self.settings.items() if value not in (None, "")}
        if "obligors" in changes:
            changes["obligors"] = {"path": changes["obligors"]}
        changes["scenarios"] = self._scenarios(study.projection.scenarios)
        try:
            settings = study.projection.replace(**changes)
        except ValidationError as error:
            raise InputError(explain(error)) from None
        home = Path(reference).parent if Path(reference).is_file() else Path()
        folders = [Path(data_dir), home] if data_dir else [home]
        sources = {name: located(source, *folders) for name, source in settings.scenarios.items()}
        obligors = settings.obligor_model
        if obligors and (home / obligors).is_file():
            obligors = str((home / obligors).resolve())
        if settings.obligors and not obligors:
            raise InputError("The obligors need a model to score them: add --obligor-model.")
        book = settings.obligors and located(settings.obligors, *folders)
        settings = settings.replace(scenarios=sources, obligor_model=obligors, obligors=book)
        return study.replace(projection=settings)


def history(portfolio: Portfolio) -> Sample:
    """The sample at the study's own horizon, where a specification has it."""
    horizon = portfolio.study.outcome.horizon_months
    return min(portfolio.samples.values(), key=lambda sample: sample.horizon != horizon)


def _time_column(scenario: Scenario, study: Study) -> str:
    usual = [time for source in (*study.macro, study.data) if (time := source.time)]
    columns = read_table(scenario, only=(), names=usual).columns
    if column := next((name for name in usual if name in columns), None):
        return column
    with about(scenario.path):
        raise InputError(
            f"there is no column '{usual[0]}' to date the scenario. Rename its date column, or "
            f"name it as the scenario's time. {suggest('', columns)}"
        )


def _spelling(time: str, inputs: Inputs) -> Spelling:
    """A scenario continues a file of the model's, and is likely to be written like it."""
    alike = (Spelling.of(entry.source) for entry in inputs.macro if entry.source.time == time)
    return next(alike, inputs.spelling)


def read_scenarios(study: Study, inputs: Inputs, guesses: list[str]) -> dict[str, MacroTable]:
    """The columns that `inputs` read are matched whatever their spaces and letter case."""
    tables = {}
    for name, scenario in study.projection.scenarios.items():
        source = scenario.model_dump(exclude={"weight", "time"})
        time = scenario.time or _time_column(scenario, study)
        macro = Macro(**source, time=time)
        tables[name] = read_macro(macro, inputs.types, guesses, _spelling(time, inputs))
    ScenarioMonths.of(tables)
    return tables
