"""Where each family and each stored kind of predictor lives.

This is the one way up from the pipeline to the families. A module is imported when it is first
needed, so that scoring loads only the model's own.
"""

from importlib import import_module
from typing import Any

from .predictor import Predictor

# By a specification's `model`.
FAMILIES = {
    "logit": "flag.index.IndexFamily",
    "probit": "flag.index.IndexFamily",
    "linear": "flag.linear.LinearFamily",
    "expert": "flag.expert.ExpertFamily",
    "smooth_transition": "flag.smooth_transition.SmoothTransitionFamily",
    "gam": "flag.gam.AdditiveFamily",
    "xgboost": "flag.xgboost.BoostedFamily",
    "ordered_logit": "rating.shadow.ShadowFamily",
    "ordered_probit": "rating.shadow.ShadowFamily",
    "least_squares": "rating.shadow.ShadowFamily",
    "panel_probit": "arrears.panel_family.PanelFamily",
    "panel_tobit": "arrears.panel_family.PanelFamily",
    "transition_pd": "arrears.panel_family.PanelFamily",
    "macro_linear": "rate.macro_linear.MacroLinearFamily",
    "macro_gam": "rate.macro_gam.MacroGamFamily",
    "macro_xgboost": "rate.macro_xgboost.MacroXGBoostFamily",
}
# By the `kind` in a model file. A released key never changes, wherever its class moves.
PREDICTORS = {
    "index": "flag.index.IndexPredictor",
    "linear": "flag.linear.LinearPredictor",
    "smooth_transition": "flag.smooth_transition.SmoothTransitionPredictor",
    "gam": "flag.gam.AdditivePredictor",
    "xgboost": "flag.xgboost.ForestPredictor",
    "segmented": "flag.segmented_predictor.SegmentedPredictor",
    "shadow": "rating.shadow.ShadowPredictor",
    "panel": "arrears.panel_predictor.PanelPredictor",
    "macro_linear": "rate.macro_linear.LinearRate",
    "macro_gam": "rate.macro_gam.SplineRate",
    "macro_xgboost": "rate.macro_xgboost.TreeRate",
}


def member(path: str) -> Any:
    """Import the class that a dotted path names, starting from `models/families`."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"..families.{module}", __package__), name)


def predictor_class(kind: str) -> type[Predictor]:
    if kind not in PREDICTORS:
        raise ValueError(f"unknown kind of predictor '{kind}'")
    return member(PREDICTORS[kind])
