"""What the registry's pages say of a model, in Markdown."""

from collections.abc import Mapping

from ...models.model.model import Model
from ..report.markdown import escaped
from .example import required_columns

ORIGINS = {"develop": "Developed", "recalibrate": "Recalibrated", "redevelop": "Redeveloped"}
FIGURES = {
    "validation_auc": "validation AUC {:.3f}",
    "test_auc": "test AUC {:.3f}",
    "test_within_2": "test ratings within two notches {:.1%}",
    "test_mean_pd": "mean test PD {:.2%}",
    "test_default_rate": "test default rate {:.2%}",
    "validation_rmse": "validation RMSE {:.3%}",
    "test_rmse": "test RMSE {:.3%}",
}
_LISTED = 30
_LENGTH = 4900
"""MLflow's tables hold 5,000 characters."""


def _subject(model: Model) -> str:
    if model.inputs.series:
        return "the portfolio's default rate"
    return f"the {model.horizon_months}-month PD"


def describe_name(model: Model) -> str:
    return (
        f"Models of {_subject(model)} from the study {escaped(model.study)}. The champion is in "
        "use; a candidate waits for `obligor promote`."
    )


def describe_version(model: Model, metrics: Mapping[str, float], tags: Mapping[str, str]) -> str:
    """Describe a model version. The list of versions shows only the first sentence."""
    origin = ORIGINS.get(tags.get("origin", ""), "Fitted")
    known = f" on outcomes up to {model.as_of}" if model.as_of else ""
    figures = [form.format(metrics[key]) for key, form in FIGURES.items() if key in metrics]
    columns = [f"{escaped(name)} ({kind})" for name, kind in required_columns(model).items()]
    if len(columns) > _LISTED:
        columns[_LISTED:] = [f"and {len(columns) - _LISTED} more"]
    opening = f"{origin}{known}: {escaped(model.specification)} ({model.family}), a model of "
    paragraphs = [" ".join([f"{opening}{_subject(model)}.", *model.caveats])]
    if figures:
        paragraphs.append(f"Results: {', '.join(figures)}.")
    if reason := tags.get("reason"):
        paragraphs.append(f"Why: {escaped(reason)}")
    if failed := tags.get("failed_gates"):
        paragraphs.append(f"Gates that it failed: {escaped(failed)}.")
    if model.population:
        paragraphs.append(f"Population: {escaped('; '.join(model.population))}.")
    if columns:
        paragraphs.append(f"Inputs: {', '.join(columns)}.")
    return "\n\n".join(paragraphs)[:_LENGTH]
