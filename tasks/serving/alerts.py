"""Alerts by email or webhook, through Prefect's notification blocks.

A command sends its own. The runs of `serve` leave theirs to `automations`, which also see a run
that crashed. No alert quotes an error, as an error may quote a row.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from ...conf.errors import InputError
from ..machine.urls import is_http
from ..report.terminal import progress
from ..storage.workspace import Workspace

if TYPE_CHECKING:
    from prefect.blocks.abstract import NotificationBlock

ALERTS = "OBLIGOR_ALERTS"


def _is_usable(url: str) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    if parts.scheme in ("mailto", "mailtos"):
        from apprise import Apprise

        return Apprise.instantiate(url) is not None
    return is_http(url) and bool(parts.hostname)


def destinations() -> list[str]:
    """The addresses in the environment. They hold secrets, so no message repeats them."""
    urls = os.environ.get(ALERTS, "").split()
    for number, url in enumerate(urls, 1):
        if not _is_usable(url):
            raise InputError(
                f"Address {number} of {ALERTS} is neither a webhook, such as https://HOST/PATH, "
                "nor a mail server, such as mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS. "
                "Put spaces between addresses, and percent-encode the password."
            )
    return urls


def block_of(url: str) -> "NotificationBlock":
    from prefect.blocks.notifications import CustomWebhookNotificationBlock, SlackWebhook
    from pydantic import SecretStr

    if not is_http(url):
        # Prefect has no block for SMTP. This one, which every server knows, hands any address
        # that is not Slack's to Apprise, and that sends the mail.
        as_text = "" if "format=" in url else f"{'&' if '?' in url else '?'}format=text"
        return SlackWebhook(url=SecretStr(url + as_text))
    message = {"text": "{{subject}}\n{{body}}", "subject": "{{subject}}", "body": "{{body}}"}
    return CustomWebhookNotificationBlock.model_validate(
        {"name": "obligor", "url": "{{url}}", "json_data": message, "secrets": {"url": url}}
    )


def send(subject: str, body: str) -> None:
    """An alert that cannot be delivered is reported, and does not undo the run."""
    for number, url in enumerate(destinations(), 1):
        try:
            with (block := block_of(url)).raise_on_failure():
                block.notify(body, subject)  # pyright: ignore[reportUnusedCoroutine]
            progress(f"sent the alert to address {number} of {ALERTS}")
        except Exception as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            why = f"HTTP {status}" if status else type(error).__name__
            progress(f"Warning: the alert did not reach address {number} of {ALERTS} ({why}).")


@contextmanager
def failure_alerted(command: str, study: str | Path, workspace: Workspace) -> Iterator[None]:
    """Around a whole command, so that a file that is missing or refused is an alert too."""
    wanted = destinations()
    try:
        yield
    except Exception as error:
        if wanted:
            workspace.activate()
            cause = "Its study or data was refused." if isinstance(error, InputError) else ""
            body = f"`obligor {command}` failed on {study}. {cause} The command has printed why."
            send(f"obligor: {command} of {Path(study).name} failed", " ".join(body.split()))
        raise
