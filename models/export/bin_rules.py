"""A model's bins as the keys of a study, to paste in and edit."""

import yaml

from ...conf.errors import InputError
from ..estimators.binning.merging import as_rules
from ..model.model import Model
from ..model.unmatched import bins_in

_HEADER = """\
# Paste this under the specification, in place of any `binning` that it has, and edit it.
# A value on a cut belongs to the bin above. `merge: {missing: 0.5}` joins the missing bin to
# the one that holds 0.5. These bins have seen the validation rows, which flatters their metrics.
"""


def bins_fragment(model: Model) -> str:
    """Return the model's bins as YAML, indented as the keys of a specification are."""
    variables = list(bins_in(model.predictor))
    if not variables:
        raise InputError("This model has no bins. A specification with `encoding: woe` has them.")
    rules = {bins.name: as_rules(bins) for bins in variables}
    if len(rules) < len(variables):
        raise InputError(
            "This model has other bins in each segment, and a specification has one `binning`. "
            "Export the bins of one without `segment_by`."
        )
    keys = {"binning": {"variables": rules}}
    text = yaml.safe_dump(keys, default_flow_style=None, allow_unicode=True, sort_keys=False)
    simulated = "# They were fitted to simulated data.\n" if model.simulated else ""
    return "".join(f"    {line}\n" for line in (_HEADER + simulated + text).split("\n")[:-1])
