"""Who is using the registry: their login on its server, or else the operating system's user."""

from dataclasses import dataclass

import psutil
from mlflow.utils.credentials import get_default_host_creds
from mlflow.utils.rest_utils import http_request, verify_rest_response

from ..machine.urls import is_http

LOGIN, SYSTEM_USER = "MLflow login", "operating system's user"
_CURRENT_USER = "/api/2.0/mlflow/users/current"


@dataclass(frozen=True)
class Person:
    name: str
    identified_by: str

    def __str__(self) -> str:
        return f"{self.name} ({self.identified_by})"


def system_user() -> Person:
    """Return the owner of this process. Unlike `getpass`, this believes no variable."""
    return Person(psutil.Process().username().rpartition("\\")[2], SYSTEM_USER)


def current_person(registry_uri: str) -> Person:
    """Ask the server whose login it has accepted. A database or an open server knows nobody."""
    if is_http(registry_uri):
        reply = http_request(get_default_host_creds(registry_uri), _CURRENT_USER, "GET")
        if reply is not None and reply.status_code != 404:
            user = verify_rest_response(reply, _CURRENT_USER).json()["user"]
            return Person(user["username"], LOGIN)
    return system_user()
