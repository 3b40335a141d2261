"""One module for each model family, named as its schema's module in `conf/families`."""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

from ...conf.families import schemas
from ...conf.specification import Specification
from ..predictor import Predictor

if TYPE_CHECKING:
    from ..family import Family


def family_named(model: str) -> "Family":
    return import_module(f"{__name__}.{schemas()[model].__module__.rpartition('.')[2]}").FAMILY


def family_of(spec: Specification) -> "Family":
    if getattr(spec, "segment_by", None):
        return import_module(f"{__name__}.segmented").FAMILY
    return family_named(spec.model)


def predictor_class(kind: str) -> type[Predictor]:
    home = kind.partition(".")[0]
    if home in {module.name for module in pkgutil.iter_modules(__path__)}:
        for member in vars(import_module(f"{__name__}.{home}")).values():
            is_predictor = isinstance(member, type) and issubclass(member, Predictor)
            if is_predictor and member.model_fields["kind"].default == kind:
                return member
    raise ValueError(f"unknown kind of predictor '{kind}'")
