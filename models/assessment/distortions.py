"""Ways in which PDs go wrong while their AUC and their mean look right."""

from ..exhibits import Notice
from ..model.family import Scored
from ..model.model import Model
from ..pipeline.slope_choice import calibration_slope
from ..preparation.encoding import EncodedPredictor
from ..preparation.raw import MIN_OF_EACH

# At either end, two PDs whose odds differ a hundredfold are out by a factor of about three.
_SLOPES = (0.8, 1.25)
_UNDERSTATED = 3


def spread_notices(held_out: Scored) -> list[Notice]:
    slope, margin = calibration_slope(held_out) or (1.0, 0.0)
    if _SLOPES[0] <= slope <= _SLOPES[1] or not abs(slope - 1) > margin > 0:
        return []
    fault = (
        "too close together, so the riskiest obligors' are too low. Try "
        "calibration.slope: validated"
        if slope > 1
        else "too far apart, so the safest obligors' are too low. Try a simpler model, or less "
        "undersampling"
    )
    text = (
        f"The calibration slope on the validation rows is {slope:.2f} (95% interval "
        f"{slope - margin:.2f} to {slope + margin:.2f}), where 1 is right. The PDs lie {fault}."
    )
    return [Notice(text, "amber")]


def pooled_risk_notices(model: Model, train: Scored) -> list[Notice]:
    """Warn of risky rows that raw encoding gave no term, for want of non-defaults to fit one."""
    if not isinstance(model.predictor, EncodedPredictor):
        return []
    y, pd, weight = train.arrays
    notices = []
    for variable in model.predictor.encoding.variables:
        if variable.kind == "woe":
            continue
        own = weight * variable.without_term(train.rows[variable.name])
        if (defaults := own @ y) >= max(MIN_OF_EACH, _UNDERSTATED * (own @ pd)):
            what = "rare categories" if variable.kind == "dummies" else "missing values"
            text = (
                f"The {what} of '{variable.name}' have no term of their own, so their training "
                f"rows get a mean PD of {own @ pd / own.sum():.1%} although "
                f"{defaults / own.sum():.1%} of them default. Use encoding: woe."
            )
            notices.append(Notice(text, "amber"))
    return notices
