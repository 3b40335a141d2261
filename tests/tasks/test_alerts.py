"""The addresses of alerts, and what becomes of an alert that cannot be delivered."""

import pytest
from apprise import Apprise

from obligor.conf.errors import InputError
from obligor.tasks.serving.alerts import (
    block_of,
    destinations,
    failure_alerted,
    send,
    send_again,
    undelivered,
)
from obligor.tasks.storage.workspace import Workspace
from tests.receivers import SECRET, webhook

# These addresses are only parsed.
MAIL = f"mailtos://pd:{SECRET}@mail.invalid{{}}?from=pd@bank.invalid"


@pytest.mark.parametrize(
    "recipients", ["", "&too=a@bank.invalid", "&to=risk", "&to=a@bank.invalid,b.bank.invalid"]
)
def test_a_mail_that_would_miss_a_recipient_is_refused(recipients, monkeypatch):
    monkeypatch.setenv("OBLIGOR_ALERTS", MAIL.format("") + recipients)
    with pytest.raises(InputError, match="Name each recipient") as refusal:
        destinations()
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    ("port", "more", "mode"),
    [(":465", "", "ssl"), (":587", "", "starttls"), (":465", "&mode=starttls", "starttls")],
)
def test_port_465_speaks_tls_from_the_start(port, more, mode, monkeypatch):
    monkeypatch.setenv("OBLIGOR_ALERTS", f"{MAIL.format(port)}&to=a@x.invalid,b%40x.invalid{more}")
    mail = Apprise.instantiate(block_of(*destinations()).url.get_secret_value())
    assert (mail.secure_mode, len(mail.targets)) == (mode, 2)


def test_a_failed_alert_waits_until_its_own_address_takes_it(tmp_path, monkeypatch, capsys):
    workspace = Workspace.at(tmp_path)
    with webhook() as hook:
        monkeypatch.setenv("OBLIGOR_ALERTS", hook.url)
        hook.status = 503
        send(workspace, "red finding", "Version 1 has red tests.")
        send_again(workspace)
        [(file, alert)] = undelivered(workspace).items()
        assert (alert.address, alert.failure) == (1, "HTTP 503")
        assert SECRET not in file.read_text() + capsys.readouterr().err

        hook.status = 200
        monkeypatch.setenv("OBLIGOR_ALERTS", hook.url.replace("127.0.0.1", "localhost"))
        send_again(workspace)
        assert hook.messages == []
        monkeypatch.setenv("OBLIGOR_ALERTS", hook.url)
        for _ in range(2):
            with failure_alerted("develop", "study.yaml", workspace):
                pass
    assert [message["subject"] for message in hook.messages] == ["red finding"]
    assert undelivered(workspace) == {}
