"""Each family's method and assumptions, for a reader who does not have the manual."""

_INDEX = (
    "The index is an intercept plus a coefficient times each encoded variable, and is fitted by "
    "maximum likelihood with any penalty that the settings name. It assumes that the variables' "
    "effects add up, and stay the same over time."
)
_PANEL = (
    "The latent outcome is z = x'b + u + e, with a lasting normal effect u for each obligor, "
    "unless the model is pooled, and a normal error e. The likelihood integrates over u by "
    "adaptive Gauss-Hermite quadrature. It assumes that u depends on the variables only through "
    "their initial values and their means within the obligor."
)
_RATE = (
    "Its target is the log-odds of each period's default rate, so it predicts a median rate, which "
    "lies slightly below the mean. It assumes that the rate's past relation to the economy lasts."
)
_SHADOW = (
    "No default is used. The shadow grade is the median grade, and the PD weighs the PDs of all "
    "grades by their chances. It assumes that the variables' effects add up and are the same along "
    "the scale, that the rated obligors represent the others, and that the grades' PDs are right."
)
# By a specification's `model`.
METHODS = {
    "logit": f"The model is a logit: before calibration, PD = 1 / (1 + exp(-index)). {_INDEX}",
    "probit": "The model is a probit: before calibration, the PD is the standard normal "
    f"distribution function of an index. {_INDEX}",
    "linear": "The model is a linear probability model: the default flag is regressed on the "
    "encoded variables by weighted least squares. Predictions are clipped to the range from 0 to 1 "
    "before calibration. It assumes that the variables' effects on the probability itself add up.",
    "expert": "The model is a weighted score, whose weights were given in the study and not "
    "estimated. A logistic curve turns the score into a probability, which calibration may then "
    "fit to the observed defaults. It assumes that the weights rank obligors rightly.",
    "smooth_transition": "The model is a smooth transition logit. Its log-odds are (1 - g) times "
    "one index plus g times another, where g = 1 / (1 + exp(-gamma (q - threshold))) and q is the "
    "transition variable. It is fitted by maximum likelihood from several starts. It assumes two "
    "regimes, within each of which the variables' effects add up.",
    "gam": "The model is a logistic additive model. Its log-odds are an intercept plus a smooth "
    "curve of each variable, made of penalised cubic B-splines over the variable's training ranks. "
    "Curves are flat beyond the training range. It assumes that the variables do not interact.",
    "xgboost": "The model is a sum of gradient-boosted trees (XGBoost) on the log-odds. Variables "
    "may interact, and each effect is flat beyond its last split. An effect is held to one "
    "direction only where the settings name it as monotone.",
    "ordered_logit": f"The model is an ordered logit of the rating. {_SHADOW}",
    "ordered_probit": f"The model is an ordered probit of the rating. {_SHADOW}",
    "least_squares": f"The model is least squares on the notch, with a normal error. {_SHADOW}",
    "panel_probit": "The model is a panel probit of being in default at the end of the horizon, "
    f"which is the case if z > 0. {_PANEL}",
    "panel_tobit": "The model is a panel tobit of the days past due at the end of the horizon, "
    f"which are max(0, z). The PD is the chance that they pass the threshold. {_PANEL}",
    "transition_pd": "The model is a panel probit among performing obligors, of being in default "
    f"at the end of the horizon, which is the case if z > 0. {_PANEL}",
    "macro_linear": "The model is a least-squares regression on transformed and lagged macro "
    f"series, or an average of several, with any own lags that the settings name. {_RATE}",
    "macro_gam": "The model is a sum of lines and penalised cubic splines of transformed and "
    f"lagged macro series. {_RATE}",
    "macro_xgboost": "The model is a sum of gradient-boosted trees on transformed and lagged macro "
    f"series. It is flat beyond its last splits, which understates a severe scenario. {_RATE}",
}
