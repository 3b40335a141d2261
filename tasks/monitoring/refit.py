"""A job that develops a registered name's specifications again, on other rows."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from ...models.monitoring.challenge import Plan
from ..files import about
from ..reading.portfolio import Portfolio
from ..running import Job

# Kept while the data is, so that specifications share their folds and bins as in `develop`.
_replanned: WeakKeyDictionary[Portfolio, dict[tuple[str, ...], Portfolio]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class ReplannedJob(Job):
    """A job whose training and test rows follow a plan instead of the study's split."""

    names: list[str]
    plan: Plan

    @property
    def portfolio(self) -> Portfolio:
        whole = super().portfolio
        views, key = _replanned.setdefault(whole, {}), (self.run_id, *self.names)
        if key not in views:
            with about(self.study.data.path):
                samples = {whole.samples[name] for name in self.names}
                holdouts = {sample: self.plan.holdout(sample, self.study) for sample in samples}
            views[key] = replace(whole, holdouts=holdouts)
        return views[key]
