import json
import re
from datetime import UTC, datetime

import pytest
from apprise import Apprise
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.google_chat import NotifyGoogleChat
from apprise.plugins.slack import NotifySlack

from capfirm.jobs.alerts import raise_alert, send_pending
from capfirm.jobs.context import register
from tests.jobs.operating import Clock, write_plant
from tests.jobs.receivers import certificate, http_server, mail_server


@pytest.fixture
def alerted(db, tmp_path):
    """Raise an alert, and return a function that sends it and returns the failures."""

    def alert(recipients=(), subjects=("a file",)):
        clock = Clock(datetime(2012, 3, 9, 21, 0, tzinfo=UTC))
        extra = f"[alerts]\nemail_to = {json.dumps(list(recipients))}"
        context = register(db, write_plant(tmp_path, extra=extra), clock)
        for subject in subjects:
            raise_alert(context, "input", subject, "It cannot be read.")
        return lambda: send_pending(db, clock, "golden")

    return alert


def test_a_redirect_is_no_delivery_and_the_body_is_as_released(alerted, monkeypatch):
    send = alerted()
    with http_server() as webhook:
        monkeypatch.setenv("CAPFIRM_WEBHOOK_URL", webhook.url)
        webhook.status = 302
        assert "redirect" in send()[0]
        webhook.status = 200
        assert send() == send() == []

    assert webhook.gets == []
    assert [request.body for request in webhook.requests] == 2 * [
        b'{"text": "capfirm golden: It cannot be read.", "plant": "golden", "kind": "input", '
        b'"subject": "a file", "raised_at": "2012-03-09T21:00:00+00:00"}'
    ]


def test_a_refused_recipient_is_tried_again_and_the_others_get_each_alert_once(
    alerted, monkeypatch
):
    send = alerted(["a@example.com", "b@example.com"], subjects=["one", "two"])
    with mail_server() as server:
        monkeypatch.setenv("CAPFIRM_SMTP_URL", server.url)
        server.refused = {"b@example.com"}
        assert "refused b@example.com (550" in send()[0]
        assert "refused b@example.com (550" in send()[0]
        server.refused = set()
        assert send() == send() == []

    assert server.recipients == 2 * [["a@example.com"]] + 2 * [["b@example.com"]]
    assert len({mail["Message-ID"] for mail in server.mails} - {None}) == 2


def test_mail_without_a_login_is_encrypted_where_that_is_offered(alerted, tmp_path, monkeypatch):
    send = alerted(["a@example.com"])
    with mail_server(tls_context=certificate(tmp_path).context, require_starttls=True) as server:
        monkeypatch.setenv("CAPFIRM_SMTP_URL", server.url)
        assert send() == []

    assert len(server.mails) == 1


def test_each_chat_service_gets_the_alert_in_its_own_form(alerted, tmp_path, monkeypatch):
    send, tls = alerted(), certificate(tmp_path)
    with http_server() as chat, http_server(tls.context) as teams:
        chat.body = b"ok"
        monkeypatch.setattr(NotifySlack, "webhook_url", f"{chat.url}/slack")
        monkeypatch.setattr(NotifyDiscord, "notify_url", f"{chat.url}/discord")
        monkeypatch.setattr(NotifyGoogleChat, "notify_url", f"{chat.url}/gchat")
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tls.path))
        urls = [
            "slack://T1JJ3T3L2/A1BRTD4JD/s3cret",
            f"discord://{'1' * 24}/s3cret",
            "gchat://space/key/s3cret",
            teams.url.replace("https", "workflows") + "/flow/s3cret",
            "no-such-service://s3cret",
        ]
        monkeypatch.setenv("CAPFIRM_APPRISE_URLS", " ".join(urls))
        teams.status = 302
        failures = send()
        teams.status = 200
        assert (len(failures), len(send())) == (2, 1)

    slack, discord, google_chat = chat.posts
    assert "It cannot be read." in json.dumps(slack)
    assert "It cannot be read." in discord["content"]
    assert "cannot be read" in google_chat["text"]
    assert [post["attachments"][0]["content"]["type"] for post in teams.posts] == ["AdaptiveCard"]
    assert "s3cret" not in str(failures)


def test_the_manuals_addresses_are_ones_that_apprise_knows(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "operating.md").read_text()
    services = Apprise()

    for url in re.findall(r"(?m)^\| (?:Slack|Teams|Discord|Google Chat) \| `(.*)` \|", page):
        assert services.add(url)  # only parsed

    assert len({type(service) for service in services}) == 4
