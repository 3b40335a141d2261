"""Develop a registered name's specifications again, by the very tasks of `develop`."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from ...models.assessment.result import Result
from ...models.monitoring.challenge import Plan
from ..files import about
from ..reading.portfolio import Portfolio
from ..running import Job, run_each
from ..steps.estimation import develop_specification, failure

# Kept while the data is, so that specifications share their folds and bins as in `develop`.
_replanned: WeakKeyDictionary[Portfolio, dict[tuple[str, ...], Portfolio]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Refit(Job):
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
            views[key] = replace(whole, _holdouts=holdouts)
        return views[key]


def refit(job: Job, names: list[str], plan: Plan, label: str) -> tuple[Refit, list[Result]]:
    """`label` tells this plan's checkpoints from those of another date or champion."""
    checkpoints = job.checkpoints / label
    checkpoints.mkdir(exist_ok=True)
    planned = Refit(**vars(replace(job, checkpoints=checkpoints)), names=names, plan=plan)
    planned.portfolio.holdout(names[0])  # A split that cannot be made is said once.
    done = run_each(develop_specification, planned, names)
    return planned, [
        failure(job, name, found) if isinstance(found, Exception) else found
        for name, found in zip(names, done, strict=True)
    ]
