"""The flows as plain functions, for Python programs and for the command line.

Each checks its input, runs its flow and returns the object that `--json` prints. Each imports
its work when it is called, so that `--help` answers at once.
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from ..tasks.reading.portfolio import Portfolio

Location = str | Path | None
Summary = dict[str, Any]


def develop(
    study: str | Path,
    *,
    data: Location = None,
    data_dir: Location = None,
    workspace: Location = None,
) -> Summary:
    """Fit, compare, log and report all specifications of a study, and register the best.

    Args:
        study: The study's file, or the name of a ready study.
        data: A file that replaces the study's portfolio file.
        data_dir: A folder that is searched first for all the study's files.
        workspace: The workspace folder. By default it is `OBLIGOR_WORKSPACE`, or else
            `./obligor-workspace`.

    Returns:
        The path of the `report`, and under `specifications` each one's `model` file and `metrics`.

    Raises:
        InputError: The study, the data or a model file is wrong.
        RunError: The work could not be done, or some specifications failed.
    """
    from .launching import launch

    def check(portfolio: "Portfolio") -> None:
        for name in portfolio.study.specifications:
            portfolio.holdout(name)

    return launch("development.develop", study, data, data_dir, workspace, check)


def backtest(
    study: str | Path,
    *,
    start: str | int = "",
    end: str | int = "",
    data: Location = None,
    data_dir: Location = None,
    workspace: Location = None,
) -> Summary:
    """Refit all specifications period by period, and predict each next period out of time.

    Args:
        study: The study's file, or the name of a ready study.
        start: The first period to predict, in place of the study's `backtest.start`.
        end: The last period to predict, in place of the study's `backtest.end`.
        data: A file that replaces the study's portfolio file.
        data_dir: A folder that is searched first for all the study's files.
        workspace: The workspace folder. By default it is `OBLIGOR_WORKSPACE`, or else
            `./obligor-workspace`.

    Returns:
        The path of the `report`, and each specification's `periods` and pooled `metrics`.

    Raises:
        InputError: The study, the data or a model file is wrong.
        RunError: The work could not be done, or some specifications failed.
    """
    from ..models.backtest.origins import plan_origins
    from ..tasks.storage.files import about
    from .launching import launch

    span = {"start": str(start), "end": str(end)}

    def check(portfolio: "Portfolio") -> None:
        asked = portfolio.study.replace(backtest=portfolio.study.backtest.between(*span.values()))
        with about(asked.data.path):
            for sample in portfolio.samples.values():
                plan_origins(sample, asked)

    return launch("backtesting.backtest", study, data, data_dir, workspace, check, **span)


def recalibrate(
    study: str | Path,
    *,
    as_of: str | int | date = "",
    data: Location = None,
    data_dir: Location = None,
    workspace: Location = None,
) -> Summary:
    """Validate the champion on its new outcomes, then keep, recalibrate or redevelop it.

    Args:
        study: The study's file, or the name of a ready study.
        as_of: The date or period as of which the data is seen. By default it is today.
        data: A file that replaces the study's portfolio file.
        data_dir: A folder that is searched first for all the study's files.
        workspace: The workspace folder. By default it is `OBLIGOR_WORKSPACE`, or else
            `./obligor-workspace`.

    Returns:
        The path of the `report`, the `action` that was taken, and any new `version`.

    Raises:
        InputError: The study, the data or a model file is wrong.
        RunError: The work could not be done, or some specifications failed.
    """
    from ..tasks.monitoring.dating import as_of_date
    from .launching import launch

    def check(portfolio: "Portfolio") -> None:
        as_of_date(portfolio, str(as_of), datetime.now(UTC))

    arguments = (study, data, data_dir, workspace, check)
    return launch("recalibration.recalibrate", *arguments, as_of=str(as_of))


def _absolute(reference: str | Path) -> str:
    """Return an existing file's full path, and any other reference as it is."""
    return str(Path(reference).resolve() if Path(reference).is_file() else reference)


def project(
    study: str | Path,
    *,
    scenarios: Sequence[str | Path] = (),
    weights: Sequence[float] = (),
    model: str | Path = "",
    obligor_model: str | Path = "",
    obligors: str | Path = "",
    anchor: bool | None = None,
    clamp: bool = False,
    shift: Literal["one_factor", "logit"] | None = None,
    scenario_values: Literal["end", "mean"] | None = None,
    data: Location = None,
    data_dir: Location = None,
    workspace: Location = None,
) -> Summary:
    """Project default rates, and the PDs of grades and obligors, along macro scenarios.

    The arguments that are given override the study's `projection`.

    Args:
        study: The study's file, or the name of a ready study.
        scenarios: The files that continue the macro series.
        weights: The scenarios' probabilities, in their order. They add up to 1.
        model: The default-rate model, as a file or `NAME@VERSION`. By default it is the study's
            champion, which is developed if there is none.
        obligor_model: A model of obligors whose PDs are shifted along each path.
        obligors: A file of today's obligors, each of which gets curves of its own.
        anchor: Whether to shift a static model's paths so that they meet the last observed rate.
        clamp: Whether to hold each input within its training range.
        shift: Whether PDs move with one Gaussian factor, or by an equal step in log-odds.
        scenario_values: Whether a scenario's value for a year or a quarter is that of its end or
            its mean, where the history has shorter periods.
        data: A file that replaces the study's portfolio file.
        data_dir: A folder that is searched first for all the study's files.
        workspace: The workspace folder. By default it is `OBLIGOR_WORKSPACE`, or else
            `./obligor-workspace`.

    Returns:
        The files that were written, each scenario's path of default rates, and the warnings.

    Raises:
        InputError: The study, the data or a model file is wrong.
        RunError: The work could not be done, or some specifications failed.
    """
    from ..models.projection.paths import project as project_rates
    from ..models.projection.term_structure import require_obligor_model
    from ..tasks.reading.scenarios import Request, checked_scenarios, history
    from ..tasks.tracking.loading import load_model
    from .launching import launch

    files, shares, rate_model = list(map(_absolute, scenarios)), list(weights), _absolute(model)
    settings = {
        "obligor_model": _absolute(obligor_model),
        "obligors": _absolute(obligors),
        "anchor": anchor,
        "clamp": clamp or None,
        "shift": shift or "",
        "scenario_values": scenario_values or "",
    }

    def check(portfolio: "Portfolio") -> None:
        resolved = Request(files, shares, settings).applied(portfolio.study, str(study), data_dir)
        # Registered models are checked once MLflow has started.
        rates = load_model(rate_model) if rate_model and "@" not in rate_model else None
        checked = checked_scenarios(resolved, portfolio, rates)
        graded = resolved.projection.obligor_model
        if graded and "@" not in graded:
            require_obligor_model(load_model(graded))
        if rates:
            portfolio.verdict(checked.findings).stop_if_strict()
            project_rates(rates, history(portfolio), checked.tables, resolved.projection)

    parameters = {"model": rate_model, "scenarios": files, "weights": shares, **settings}
    return launch("projection.project", study, data, data_dir, workspace, check, **parameters)
