"""The recipe of docs/team.md as it is written, on PostgreSQL, with a login for each person."""

import getpass
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest
from cryptography.fernet import Fernet

from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import LEAN, free_port, obligor, wait_for, without_servers
from tests.databases import Database, postgres_server
from tests.processes import command, started
from tests.studies import write_study

pytestmark = [
    pytest.mark.server,
    pytest.mark.skipif(not shutil.which("sh"), reason="the recipe is for a POSIX shell"),
]

PAGE = Path(__file__).parents[2] / "docs" / "team.md"
NAME, PASSWORD = "corporates", "a-password-for-the-test"


class Team:
    def __init__(self, folder, database_port):
        self.folder, prefect, mlflow = folder, free_port(), free_port()
        self.prefect, self.mlflow = (f"http://127.0.0.1:{port}" for port in (prefect, mlflow))
        words = {"DBHOST": f"127.0.0.1:{database_port}", "HOST": "127.0.0.1"}
        words |= {"4200": str(prefect), "5000": str(mlflow)}
        words |= {"BLOCKKEY": Fernet.generate_key().decode()}
        words |= dict.fromkeys(["DBSECRET", "TEAMSECRET", "ADMINSECRET", "PASSWORD"], PASSWORD)
        page = re.sub(r"\w+", lambda word: words.get(word[0], word[0]), PAGE.read_text("utf-8"))
        self.ini, self.servers, self.logins, self.settings = re.findall(
            r"```\w+\n(.*?)```", page, re.S
        )

    def settings_of(self, person):
        words = shlex.split(self.settings.replace("PERSON", person))
        return dict(word.split("=", 1) for word in words if word != "export")

    @contextmanager
    def as_(self, person):
        with pytest.MonkeyPatch.context() as patch:
            for key, value in self.settings_of(person).items():
                patch.setenv(key, value)
            yield

    def obligor(self, person, *arguments):
        with self.as_(person):
            return obligor(*arguments, "--workspace", self.folder / person)

    def request(self, person, method, path, **options):
        url = f"{self.mlflow}/api/2.0/{path}"
        login = (person, PASSWORD)
        return httpx.request(method, url, auth=login, trust_env=False, timeout=60, **options)


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    """Start the servers, give out the logins, and have a modeller develop a first version."""
    folder = tmp_path_factory.mktemp("team")
    with postgres_server() as port, (folder / "servers.log").open("w") as log:
        team, cursor = Team(folder, port), Database("postgres", port).cursor
        cursor.execute(f"CREATE ROLE obligor LOGIN PASSWORD '{PASSWORD}'")
        for database in ("prefect", "mlflow", "logins"):
            cursor.execute(f"CREATE DATABASE {database} OWNER obligor")
        (folder / "auth.ini").write_text(team.ini)
        programs = "".join(
            f'{name}() {{ {shlex.quote(sys.executable)} -m {name} "$@"; }}\n'
            for name in ("prefect", "mlflow")
        )
        environment = without_servers() | LEAN | {"PREFECT_HOME": str(folder / "prefect")}
        environment["PREFECT_SERVER_UI_ENABLED"] = "false"
        script = ["sh", "-c", f"{programs}{team.servers}wait"]
        with started(script, cwd=folder, env=environment, stdout=log, stderr=log) as servers:
            wait_for(f"{team.mlflow}/health", servers)
            with team.as_("admin"), pytest.MonkeyPatch.context() as patch:
                patch.setattr(getpass, "getpass", lambda prompt: PASSWORD)
                exec(team.logins, {})
            wait_for(f"{team.prefect}/api/health", servers)
            firms = simulate_portfolio(600, 12, seed=6, level=0.7).firms
            keys = {
                "approval": {"second_person": True},
                "specifications": {"a": {"model": "logit"}},
            }
            study = write_study(folder, firms, name=NAME, **keys)
            done = subprocess.run(
                command("develop", study, "--workspace", folder / "modeller-1"),
                env=without_servers() | team.settings_of("modeller-1"),
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stderr
            assert "no champion until a second person" in done.stderr
            yield team


def test_the_login_decides_who_may_promote_and_is_recorded(team):
    promote = ("promote", NAME, 1, "--reason", "agreed")
    own = team.obligor("modeller-1", *promote, "--by", "approver-1")
    assert (own.code, "you made it, as modeller-1 (MLflow login)" in own.err) == (2, True)
    assert "does not permit" in team.obligor("auditor", *promote).err
    assert team.obligor("approver-1", *promote, "--by", "committee").code == 0

    status = team.obligor("auditor", "status", "--json").json["models"][NAME]
    assert (status["champion"]["version"], status["candidate"], status["findings"]) == (1, None, [])
    [record] = status["promotions"]
    assert (record["by"], record["identified_by"]) == ("approver-1", "MLflow login")
    rows, out = team.folder / "firms.csv", team.folder / "scores.csv"
    assert team.obligor("auditor", "score", f"{NAME}@champion", rows, "--out", out).code == 0


def test_each_role_has_only_its_rights_and_a_replaced_file_is_refused(team):
    version = {"name": NAME, "version": "1"}
    entry = team.request("auditor", "GET", "mlflow/model-versions/get", params=version).json()
    run, source = (entry["model_version"][key] for key in ("run_id", "source"))
    file = f"mlflow-artifacts/artifacts{quote(source.partition(':')[2])}/data/model.json"
    tag, login = {"key": "a", "value": "b"}, {"username": "another", "password": PASSWORD}
    for person, method, path, body in [
        ("modeller-1", "DELETE", "mlflow/model-versions/delete", version),
        ("modeller-1", "POST", "mlflow/runs/delete", {"run_id": run}),
        ("modeller-1", "POST", "mlflow/users/create", login),
        ("approver-1", "POST", "mlflow/runs/set-tag", {"run_id": run} | tag),
        ("approver-1", "PUT", file, {}),
        ("auditor", "POST", "mlflow/model-versions/set-tag", version | tag),
    ]:
        assert team.request(person, method, path, json=body).status_code == 403, (person, path)
    assert httpx.get(f"{team.prefect}/api/hello", trust_env=False).status_code == 401

    content = team.request("auditor", "GET", file).raise_for_status().content
    team.request("modeller-1", "PUT", file, content=content + b" ").raise_for_status()
    assert "has changed since it was registered" in team.obligor("auditor", "status").err
