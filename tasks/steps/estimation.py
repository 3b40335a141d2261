"""The steps of the recipe as Prefect tasks."""

from collections.abc import Callable

from ...models import recipe
from ...models.assessment.result import Result
from ...models.recipe import Draft
from .preparation import training_of
from .reuse import keep_result
from .running import Handle, step


def _as_task(work: recipe.Step) -> Callable[[Handle[Draft]], Handle[Draft]]:
    def run(draft: Handle[Draft]) -> Handle[Draft]:
        return draft.then(work.run(draft.value, training_of(draft)))

    # Prefect tells tasks apart by their functions' names.
    run.__name__ = run.__qualname__ = work.name.lower().replace(" ", "_").replace("-", "_")
    return step(work.name)(run)


TASKS = {work.name: _as_task(work) for work in recipe.STEPS}


@step("Evaluate")
def evaluate(draft: Handle[Draft]) -> Handle[Result]:
    result = recipe.evaluate(draft.value, draft.job.portfolio.holdout(draft.name))
    return draft.then(keep_result(draft, result))
