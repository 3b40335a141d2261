"""Recognise faults of the machine among the libraries' errors, and word them for the user."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ...conf.errors import InputError, RunError
from .urls import without_login

_FULL = re.compile("disk is full|No space left|Disk quota exceeded|File too large|disk I/O error")
STALE_SCHEMA = r"Detected out-of-date database schema \(found version (\w+)"
_RESUME = "and run the command again: it resumes from the work that was finished."


def _refusal(library: str, error: BaseException) -> str | None:
    """Word the error of a server that does not know this user or does not allow the request."""
    if library == "mlflow":
        status = {
            "UNAUTHENTICATED": 401,
            "CUSTOMER_UNAUTHORIZED": 401,
            "PERMISSION_DENIED": 403,
        }.get(getattr(error, "error_code", ""))
        server, login = "MLflow", "MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD"
    elif library == "prefect":
        status = getattr(getattr(error, "response", None), "status_code", None)
        server, login = "Prefect", "PREFECT_API_AUTH_STRING"
    else:
        return None
    if status == 401:
        return f"The {server} server asks for a login, or refuses the one given. Set {login}."
    if status == 403:
        return (
            f"The {server} server does not permit this request. Check {login}, or ask its "
            "administrator for access."
        )
    return None


def _fault(error: BaseException) -> str | None:
    library, text = type(error).__module__.partition(".")[0], str(error)
    is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG)
    if is_full or (library in ("sqlite3", "sqlalchemy", "mlflow", "polars") and _FULL.search(text)):
        return f"The disk is full, or refuses to be written to. Free some space, {_RESUME}"
    if refusal := _refusal(library, error):
        return refusal
    if library == "mlflow" and re.match(STALE_SCHEMA, text):
        return (
            "The MLflow database was made by another version of MLflow. Install that version, or "
            "back the database up and run `mlflow db upgrade URI`."
        )
    if library == "mlflow" and (match := re.match(r"API request to (\S+?)/api/\S* failed", text)):
        return (
            f"The MLflow server at {without_login(match[1])} does not answer. Start it or "
            f"correct its address, {_RESUME}"
        )
    if match := re.match(r"Failed to reach API at (\S+)", text):
        return (
            f"The Prefect server at {without_login(match[1])} does not answer. Start it, or "
            "unset PREFECT_API_URL to run without one."
        )
    if library == "sqlalchemy" and type(error).__name__ == "OperationalError":
        reason = without_login(text.splitlines()[0])
        return f"The MLflow database cannot be used: {reason}. Put that right, {_RESUME}"
    return None


def machine_fault(error: BaseException | None) -> str | None:
    """Return what to tell the user if a full disk or an absent or refusing server is the cause."""
    for _ in range(10):
        if error is None:
            break
        if fault := _fault(error):
            return fault
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return None


@contextmanager
def faults_explained() -> Iterator[None]:
    """Turn a library's error into a RunError, where a fault of the machine lies behind it."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        if fault := machine_fault(error):
            raise RunError(fault) from error
        raise
