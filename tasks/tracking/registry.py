"""Models as MLflow logs them, and as versions in the registry."""

import json
import tempfile
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from mlflow.entities import LoggedModel, LoggedModelOutput
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from ...conf.errors import InputError, RunError, suggest
from ...models.export.results import Results
from ...models.model.model import Model
from ..export.results import read_results
from ..machine.faults import machine_fault
from ..reading.model import read_model
from .changes import MAKER, MAKER_IDENTIFIED_BY, Promotion, promotions, record_promotion
from .descriptions import describe_name, describe_version
from .logged import CONTENT, content_of, store_model, store_results, tags_of
from .packaging import MODEL_FILE, RESULTS_FILE
from .people import SYSTEM_USER, Person, current_person
from .tracker import Tracker
from .versions import (
    LOGGED,
    fetch,
    is_exposed,
    record_hash,
    require_unchanged,
    rescue,
    results_in_run,
)

CHAMPION, CANDIDATE = "champion", "candidate"
SECOND_PERSON = "second_person"
"""The tag of a registered model that needs a second person, and of each version made meanwhile."""
_ATTEMPTS = 3
T = TypeVar("T")


def _if_present(get: Callable[..., T], *keys: str) -> T | None:
    try:
        return get(*keys)
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise


class Registry:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.client = tracker.client

    @cached_property
    def person(self) -> Person:
        settings = self.tracker.settings
        return current_person(settings.registry_uri or settings.tracking_uri)

    def log_model(
        self,
        run_id: str,
        model: Model,
        metrics: Mapping[str, float] | None = None,
        step: int = 0,
        **options: Any,
    ) -> str:
        """Log a model as an output of the run, and return its id. The metrics go to both.

        The `options` are the keywords of `store_model`.
        """
        model_id = store_model(self.client, run_id, model, **options).model_id
        self.client.log_outputs(run_id, [LoggedModelOutput(model_id, step)])
        self.tracker.log_series(run_id, [(step, metrics or {}, model_id)])
        return model_id

    def _registered(self, name: str) -> RegisteredModel | None:
        return _if_present(self.client.get_registered_model, name)

    def find(self, name: str, alias: str) -> ModelVersion | None:
        """Return the version with an alias or a number."""
        registered = self._registered(name)
        if registered is None or not (alias in registered.aliases or alias.isdigit()):
            return None
        number = str(registered.aliases.get(alias, alias))
        return _if_present(self.client.get_model_version, name, number)

    def require(self, name: str, alias: str) -> ModelVersion:
        if version := self.find(name, alias):
            return version
        if registered := self._registered(name):
            known = ", ".join(f"{key} (version {v})" for key, v in registered.aliases.items())
            raise InputError(f"The model '{name}' has no version '{alias}'. It has: {known}.")
        names = [registered.name for registered in self.client.search_registered_models()]
        raise InputError(
            f"No model '{name}' is registered in {self.tracker.workspace.root}. "
            + (suggest(name, names) or "Run `obligor develop`, or give --workspace.")
        )

    def waiting(self, name: str) -> ModelVersion | None:
        """Return the candidate, if it is newer than any champion and was never promoted."""
        candidate, champion = (self.find(name, alias) for alias in (CANDIDATE, CHAMPION))
        if candidate is None or "promoted_at" in candidate.tags:
            return None
        return None if champion and int(champion.version) >= int(candidate.version) else candidate

    def champion_number(self, name: str) -> int | None:
        return int(champion.version) if (champion := self.find(name, CHAMPION)) else None

    def promotions(self, name: str) -> list[Promotion]:
        registered = self._registered(name)
        return promotions(registered, self.find(name, "1")) if registered else []

    def maker(self, entry: ModelVersion) -> Person | None:
        """Return who registered a version. Release 2 named them on its run; release 1 did not."""
        if MAKER in entry.tags:
            return Person(entry.tags[MAKER], entry.tags.get(MAKER_IDENTIFIED_BY, SYSTEM_USER))
        run = _if_present(self.client.get_run, entry.run_id) if entry.run_id else None
        user = run.data.tags.get("mlflow.user") if run else None
        return Person(user, SYSTEM_USER) if user else None

    def needs_second_person(self, name: str) -> bool:
        registered = self._registered(name)
        return bool(registered and registered.tags.get(SECOND_PERSON) == "true")

    def impose_second_person(self, name: str) -> None:
        """Put a registered name under the rule. Nothing in obligor lifts it again."""
        if self._registered(name) and not self.needs_second_person(name):
            self.client.set_registered_model_tag(name, SECOND_PERSON, "true")

    def tagged(self, name: str, key: str, digest: str) -> ModelVersion | None:
        """Return the earliest version whose tag holds this hash."""
        versions = self.client.search_model_versions(f"name = '{name}' and tags.{key} = '{digest}'")
        return min(versions, key=lambda version: int(version.version), default=None)

    def settle(self, name: str, version: str) -> None:
        """Give a version the aliases that a kill during its registration has cost it."""
        with self.tracker.workspace.lock("registry"):
            if "promoted_at" not in self.require(name, version).tags:
                self._settle(name, version)

    def _settle(self, name: str, version: str) -> None:
        champion, candidate = (self.find(name, alias) for alias in (CHAMPION, CANDIDATE))
        if all(int(other.version) < int(version) for other in (champion, candidate) if other):
            self.client.set_registered_model_alias(name, CANDIDATE, version)
        entry = self.require(name, version)
        if champion is None and not (self.needs_second_person(name) or SECOND_PERSON in entry.tags):
            # A kill may have come between the record and the alias.
            if [record.version for record in self.promotions(name)][-1:] != [int(version)]:
                reason = "There was no champion."
                record_promotion(self.client, entry, None, reason, "automatic", self.person)
            self.client.set_registered_model_alias(name, CHAMPION, version)

    def load(self, entry: ModelVersion) -> Model:
        if is_exposed(entry):
            rescue(self.client, entry)
        with tempfile.TemporaryDirectory() as scratch:
            if file := fetch(self.client, entry, MODEL_FILE, scratch):
                require_unchanged(self.client, entry, file)
                model = read_model(file)
                record_hash(self.client, entry, file)
                return model
        raise InputError(
            f"The files of {entry.name} version {entry.version} are gone, or it is not a model of "
            "obligor. Restore them from a backup, or use its JSON file in the reports folder of "
            "the workspace that made it."
        )

    def results(self, entry: ModelVersion, model: Model) -> Results | None:
        """Return the validation results from beside the model, or else from its run, if any."""
        with tempfile.TemporaryDirectory() as scratch:
            if file := fetch(self.client, entry, RESULTS_FILE, scratch):
                return read_results(file, model)
            if not (entry.run_id and (run := _if_present(self.client.get_run, entry.run_id))):
                return None
            file = results_in_run(self.client, entry.run_id, scratch)
            return read_results(file, model) if file else Results(run.data.metrics)

    def replace_results(self, run_id: str, model: Model, results: Path) -> None:
        store_results(self.client, self._logged(run_id, model).model_id, results)

    def _logged(self, run_id: str, model: Model) -> LoggedModel:
        """Return the run's logged model with this content, which is logged now if there is none."""
        outputs, content = self.client.get_run(run_id).outputs, content_of(model.to_json())
        for output in outputs.model_outputs if outputs else ():
            if (logged := self.client.get_logged_model(output.model_id)).tags[CONTENT] == content:
                return logged
        return self.client.get_logged_model(self.log_model(run_id, model))

    def _add_version(
        self, name: str, logged: LoggedModel, tags: dict[str, str], description: str
    ) -> ModelVersion:
        """Add a version once. MLflow does not retry this, as a lost answer would add it twice."""
        run_id = logged.source_run_id

        def add() -> ModelVersion:
            # A database would look `models:/ID` up in the process's default store, not in ours.
            source = logged.artifact_location
            return self.client.create_model_version(
                name, source, run_id, tags, description=description, model_id=logged.model_id
            )

        for _ in range(_ATTEMPTS - 1):
            try:
                return add()
            except MlflowException as error:
                if not machine_fault(error):
                    raise
            # This one is repeated until the server is back.
            for added in self.client.search_model_versions(f"run_id = '{run_id}'"):
                if added.name == name:
                    return added
        return add()

    def register(
        self,
        name: str,
        run_id: str,
        model: Model,
        tags: Mapping[str, str],
        second_person: bool = False,
    ) -> str:
        """Add a run's model as the candidate, or as the first champion unless it needs approval."""
        if not model.converged:
            raise RunError(f"'{model.specification}' did not converge and cannot be registered.")
        logged = self._logged(run_id, model)
        metrics = {metric.key: metric.value for metric in logged.metrics or ()}
        described = tags_of(model) | {LOGGED: logged.model_id} | dict(tags)
        described |= {MAKER: self.person.name, MAKER_IDENTIFIED_BY: self.person.identified_by}
        described[CONTENT] = logged.tags[CONTENT]
        with self.tracker.workspace.lock("registry"):
            if self._registered(name) is None:
                self.client.create_registered_model(name, description=describe_name(model))
            elif (champion := self.find(name, CHAMPION)) and is_exposed(champion):
                rescue(self.client, champion)
            if second_person or self.needs_second_person(name):
                self.impose_second_person(name)
                described[SECOND_PERSON] = "true"
            added = self._add_version(
                name, logged, described, describe_version(model, metrics, tags)
            )
            self._settle(name, str(added.version))
        # The logged model's page links to its versions by this tag.
        link = json.dumps([{"name": name, "version": int(added.version)}])
        self.client.set_logged_model_tags(logged.model_id, {"mlflow.modelVersions": link})
        return str(added.version)
