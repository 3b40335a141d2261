from obligor.conf.families import schemas
from obligor.models.model.family import Family, family_named
from obligor.models.model.registry import FAMILIES, PREDICTORS, predictor_class


def test_every_schema_has_a_family():
    assert set(FAMILIES) == set(schemas())
    assert all(isinstance(family_named(name), Family) for name in FAMILIES)


def test_every_predictor_is_listed_under_the_kind_that_it_stores():
    assert [predictor_class(kind).model_fields["kind"].default for kind in PREDICTORS] == [
        *PREDICTORS
    ]
