"""Alerts by email or webhook. One that cannot be delivered waits in the workspace.

The addresses hold secrets, so they stay in the environment: no file, log or database gets them.
No alert quotes an error, as an error may quote a row.
"""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import parse_qs, urlsplit

from ...conf.errors import InputError, RunError
from ..machine.urls import is_http
from ..report.terminal import progress
from ..storage.files import write_text
from ..storage.workspace import Workspace

if TYPE_CHECKING:
    from prefect.blocks.abstract import NotificationBlock

ALERTS = "OBLIGOR_ALERTS"
_IMPLICIT_TLS_PORT = 465


@dataclass(frozen=True)
class Alert:
    subject: str
    body: str
    at: str
    address: int
    """The number of its address in OBLIGOR_ALERTS."""
    host_sha256: str
    """This keeps a later attempt from going to another server that now has the same number."""
    failure: str = ""


def _mail_address(url: str) -> str:
    """Ask for plain text, and on port 465 for TLS from the start, unless the address chooses."""
    parts = urlsplit(url)
    defaults = {"format": "text"} | ({"mode": "ssl"} if parts.port == _IMPLICIT_TLS_PORT else {})
    given = parse_qs(parts.query)
    more = "&".join(f"{key}={value}" for key, value in defaults.items() if key not in given)
    return f"{url}{'&' if parts.query else '?'}{more}" if more else url


def _is_usable(url: str) -> bool:
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("mailto", "mailtos"):
            return is_http(url) and bool(parts.hostname)
        from apprise import Apprise

        mail = Apprise.instantiate(_mail_address(url))
    except ValueError:
        return False
    # Apprise drops a recipient that it cannot read, and mails the sender if it finds none.
    named = re.findall(r"[^,;/]+", ",".join([*parse_qs(parts.query).get("to", []), parts.path]))
    return 0 < len(named) == len(getattr(mail, "targets", ()))


def destinations() -> list[str]:
    """Return the alerts' addresses. They hold secrets, so no message repeats them."""
    urls = os.environ.get(ALERTS, "").split()
    for number, url in enumerate(urls, 1):
        if not _is_usable(url):
            raise InputError(
                f"Address {number} of {ALERTS} is neither a webhook, such as https://HOST/PATH, "
                "nor a mail server, such as mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS. "
                "Name each recipient under `to`, put spaces between addresses, and percent-encode "
                "the password."
            )
    return urls


def block_of(url: str) -> "NotificationBlock":
    from prefect.blocks.notifications import CustomWebhookNotificationBlock, SlackWebhook
    from pydantic import SecretStr

    if not is_http(url):
        # Prefect has no block for SMTP. This one hands any address that is not Slack's to
        # Apprise, and that sends the mail.
        return SlackWebhook(url=SecretStr(_mail_address(url)))
    message = {"text": "{{subject}}\n{{body}}", "subject": "{{subject}}", "body": "{{body}}"}
    return CustomWebhookNotificationBlock.model_validate(
        {"name": "obligor", "url": "{{url}}", "json_data": message, "secrets": {"url": url}}
    )


def _host_sha256(url: str) -> str:
    return hashlib.sha256((urlsplit(url).hostname or "").encode()).hexdigest()


def _deliver(alert: Alert, url: str) -> str:
    """Send an alert. Return why that failed, in words that hold no secret, or else nothing."""
    try:
        with (block := block_of(url)).raise_on_failure():
            block.notify(alert.body, alert.subject)  # pyright: ignore[reportUnusedCoroutine]
    except Exception as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        why = f"HTTP {status}" if status else type(error).__name__
        progress(f"Warning: the alert did not reach address {alert.address} of {ALERTS} ({why}).")
        return why
    progress(f"sent the alert to address {alert.address} of {ALERTS}")
    return ""


def undelivered(workspace: Workspace) -> dict[Path, Alert]:
    """Return the alerts that wait for another attempt, by their files, oldest first."""
    waiting = {}
    for file in sorted((workspace.root / "alerts").glob("[!.]*.json")):
        with suppress(OSError, ValueError, TypeError):
            waiting[file] = Alert(**json.loads(file.read_bytes()))
    return waiting


def send_again(workspace: Workspace) -> None:
    """Try the waiting alerts, newest first. An address that still fails is tried only once."""
    if not undelivered(workspace):
        return
    urls = {(number, _host_sha256(url)): url for number, url in enumerate(destinations(), 1)}
    with workspace.lock("alerts"):
        for file, alert in reversed(undelivered(workspace).items()):
            if (address := (alert.address, alert.host_sha256)) not in urls:
                continue
            late = replace(alert, body=f"{alert.body}\nThis alert was due at {alert.at}.")
            if _deliver(late, urls[address]):
                del urls[address]
            else:
                file.unlink(missing_ok=True)


def send(workspace: Workspace, subject: str, body: str) -> None:
    """Send an alert to each address. A failure is kept for `status`, and does not undo the run."""
    now = datetime.now(UTC)
    for number, url in enumerate(destinations(), 1):
        alert = Alert(subject, body, now.isoformat(timespec="seconds"), number, _host_sha256(url))
        if failure := _deliver(alert, url):
            file = workspace.root / "alerts" / f"{now:%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:8]}.json"
            with suppress(RunError):  # A full disk may be what the alert is about.
                write_text(file, json.dumps(asdict(replace(alert, failure=failure)), indent=1))


@contextmanager
def failure_alerted(command: str, study: str | Path, workspace: Workspace) -> Iterator[None]:
    """Alert on a failure anywhere in a command, even that of a missing or refused file."""
    wanted = destinations()
    try:
        yield
    except Exception as error:
        if wanted:
            workspace.activate()
            cause = "Its study or data was refused." if isinstance(error, InputError) else ""
            body = f"`obligor {command}` failed on {study}. {cause} The command has printed why."
            subject = f"obligor: {command} of {Path(study).name} failed"
            send(workspace, subject, " ".join(body.split()))
        raise
    if wanted:
        send_again(workspace)
