"""Nobody changes the champion unseen: hashes, records and the second person, in a real store."""

import json

import pytest
from pydantic import ValidationError

from obligor.conf import InputError
from obligor.tasks.storage.files import sha256
from obligor.tasks.storage.workspace import Workspace
from obligor.tasks.tracking.approval import registry_findings
from obligor.tasks.tracking.loading import load_model
from obligor.tasks.tracking.people import LOGIN, SYSTEM_USER, Person, system_user
from obligor.tasks.tracking.promotion import promote
from obligor.tasks.tracking.registry import Registry
from obligor.tasks.tracking.tracker import Tracker
from tests.conftest import obligor
from tests.storages import scorecard
from tests.studies import study_of

pytestmark = pytest.mark.slow

COLLEAGUE = Person("colleague", SYSTEM_USER)


class Name:
    """A registered name of its own in the module's store."""

    def __init__(self, tracker, name):
        self.tracker, self.client, self.name = tracker, tracker.client, name
        self.place = ("--workspace", tracker.workspace.root)

    def registry(self, person=None):
        registry = Registry(self.tracker)
        registry.person = person or registry.person
        return registry

    def add(self, person=None, *, second_person=False, run_tags=None):
        run_id = self.client.create_run(self.tracker.experiment("bank"), tags=run_tags).info.run_id
        model = scorecard().model_copy(update={"specification": run_id})
        self.registry().log_model(run_id, model, bundled=False)
        return self.registry(person).register(self.name, run_id, model, {}, second_person)

    def forget(self, version, *tags):
        for tag in tags:
            self.client.delete_model_version_tag(self.name, version, tag)

    def forget_records(self):
        for tag in self.client.get_registered_model(self.name).tags:
            if tag.startswith("promotion."):
                self.client.delete_registered_model_tag(self.name, tag)

    def replace_file(self, version):
        """Put a valid file with other content in a version's place, and return it."""
        logged = self.registry().require(self.name, version).source.rpartition("/models/")[2]
        [file] = self.tracker.workspace.root.glob(f"artifacts/*/models/{logged}/data/model.json")
        file.write_text(scorecard().to_json(), "utf-8")
        return file

    def load(self, version):
        return load_model(f"{self.name}@{version}", self.place[1])

    def promote(self, version, *options):
        return obligor("promote", self.name, version, "--reason", "agreed", *options, *self.place)

    def status(self):
        return obligor("status", self.name, "--json", *self.place).json["models"][self.name]

    def checks(self):
        return [(f.check, f.status) for f in registry_findings(self.registry(), self.name)]


@pytest.fixture(scope="module")
def tracker(new_workspace):
    return Tracker(Workspace.at(new_workspace()))


@pytest.fixture
def name(tracker, tmp_path):
    return Name(tracker, tmp_path.name)


def test_a_replaced_file_is_neither_loaded_nor_promoted(name):
    name.add(), name.add()
    for version in "12":
        name.load(version)
        name.replace_file(version)
        with pytest.raises(InputError, match=f"version {version} has changed since it was regis"):
            name.load(version)
    assert "has changed" in name.promote(2).err


def test_a_champions_hash_is_also_in_its_record(name):
    name.add()
    name.client.set_model_version_tag(
        name.name, "1", "model_sha256", sha256(name.replace_file("1"))
    )
    with pytest.raises(InputError, match="has changed"):
        name.load("champion")


def test_an_earlier_version_has_its_logged_models_hash_or_gets_one_on_first_use(name):
    name.add(), name.add(), name.add()
    name.forget("2", "model_sha256")
    name.forget("3", "model_sha256", "logged_model")
    name.load("3")
    for version in "23":
        name.replace_file(version)
        with pytest.raises(InputError, match="has changed"):
            name.load(version)


def test_every_champion_has_a_record_that_names_the_user_whatever_is_typed(name):
    name.add(), name.add()
    assert "(operating system's user)" in name.promote(2, "--by", "committee").out
    status, me = name.status(), system_user().name
    assert [(p["version"], p["over"], p["by"], p["user"]) for p in status["promotions"]] == [
        (1, None, "automatic", me),
        (2, 1, "committee", me),
    ]
    assert status["findings"] == []


@pytest.mark.parametrize(("meant", "left"), [(2, []), (1, [("unrecorded-change", "amber")])])
def test_an_alias_that_was_moved_in_mlflow_is_red_until_somebody_decides(name, meant, left):
    name.add(), name.add()
    name.client.set_registered_model_alias(name.name, "champion", "2")
    assert [(f["check"], f["status"]) for f in name.status()["findings"]] == [
        ("unrecorded-champion", "red")
    ]
    said = obligor("status", name.name, *name.place).out
    assert "The champion is version 2, but by the record it is version 1" in said
    assert name.promote(meant).code == 0
    assert name.checks() == left


def test_a_deleted_alias_or_record_is_a_finding_but_an_earlier_releases_first_champion_is_not(name):
    name.add()
    name.client.delete_registered_model_alias(name.name, "champion")
    assert name.checks() == [("unrecorded-champion", "red")]
    name.client.set_registered_model_alias(name.name, "champion", "1")
    name.forget_records()
    name.client.set_registered_model_tag(name.name, "promotion.1", json.dumps(["no record"]))
    assert name.checks() == [("unrecorded-champion", "red")]
    name.forget("1", "made_by")
    assert (name.checks(), [p["version"] for p in name.status()["promotions"]]) == ([], [1])


def test_the_maker_cannot_promote_by_any_name_and_a_colleague_can(name, monkeypatch):
    name.add(second_person=True)
    status = name.status()
    assert (status["champion"], status["candidate"]["version"], status["findings"]) == (None, 1, [])
    assert "Champion: none." in obligor("status", name.name, *name.place).out
    for variable in ("LOGNAME", "USER", "USERNAME", "MLFLOW_TRACKING_USERNAME"):
        monkeypatch.setenv(variable, "colleague")
    done = name.promote(1, "--by", "colleague")
    assert done.code == 2
    assert "needs a second person, and you made it" in done.err
    monkeypatch.setattr("obligor.tasks.tracking.approval.system_user", lambda: COLLEAGUE)
    promote(name.registry(COLLEAGUE), name.name, "1", "agreed", "committee")
    [record] = name.status()["promotions"]
    assert (record["by"], record["reason"]) == ("colleague", "agreed (On behalf of committee.)")


def test_the_rule_outlasts_the_study_and_lifting_it_in_mlflow_shows(name):
    name.add(), name.add(), name.add(second_person=True)
    name.client.delete_registered_model_alias(name.name, "champion")
    name.add()
    assert name.registry().champion_number(name.name) is None
    assert [name.promote(version).code for version in (2, 4)] == [2, 2]
    name.client.delete_registered_model_tag(name.name, "second_person")
    assert name.promote(4).code == 2
    assert ("approval-lifted", "amber") in name.checks()


def test_a_maker_who_cannot_be_told_apart_is_no_second_person(name):
    name.add(), name.add(), name.add(run_tags={"mlflow.user": system_user().name})
    name.add(Person("modeller", LOGIN), second_person=True)
    for version in "123":
        name.forget(version, "made_by")
    assert "nothing says who made it" in name.promote(2).err
    assert "you have no login" in name.promote(4).err
    approver = name.registry(Person("approver", LOGIN))
    with pytest.raises(InputError, match="you made it"):
        promote(approver, name.name, "3", "agreed")
    promote(approver, name.name, "4", "agreed")
    assert name.promote(1).code == 0


def test_a_study_cannot_ask_for_a_person_and_for_none():
    with pytest.raises(ValidationError, match="Remove auto_promote"):
        study_of(approval={"second_person": True}, recalibration={"auto_promote": True})
