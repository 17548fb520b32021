"""Delivery to a real sshd, mail server and HTTP server on loopback. It needs no Airflow."""

import base64
import getpass
import os
import signal
import socket
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from aiosmtpd.smtp import AuthResult

from capfirm.errors import CapfirmError
from capfirm.jobs.deliver import check_destinations, deliver
from capfirm.jobs.watchdog import watch
from capfirm.store import outbox
from tests.jobs.operating import Clock
from tests.jobs.receivers import certificate, free_port, http_server, mail_server
from tests.jobs.sending import FIRST, TOMORROW, Operator

pytestmark = pytest.mark.system

SSHD_CONFIG = """
ListenAddress 127.0.0.1:{port}
HostKey {folder}/host
AuthorizedKeysFile {folder}/client.pub
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
KbdInteractiveAuthentication no
Subsystem sftp internal-sftp {sftp_options}
"""


@pytest.fixture
def operator(db, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # none of the developer's keys or known hosts
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    monkeypatch.setenv("PASSPHRASE", "s3cret")
    return Operator(db, tmp_path, Clock(datetime(2012, 3, 9, 21, 0, tzinfo=UTC)))


@pytest.fixture
def sshd(tmp_path, request):
    """Run sshd as the present user. `table` gives a destination on it, with keys changed."""
    for name, passphrase in {"host": "", "client": "s3cret", "other": ""}.items():
        keygen = ["ssh-keygen", "-q", "-a", "1", "-t", "ed25519", "-N", passphrase]
        subprocess.run([*keygen, "-f", tmp_path / name], check=True)
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # its service would have made this
    port, config = free_port(), tmp_path / "sshd_config"
    options = getattr(request, "param", "")
    config.write_text(SSHD_CONFIG.format(port=port, folder=tmp_path, sftp_options=options))

    def table(folder="out", host_key="host", key_file="client"):
        lines = [
            f'to = "sftp://{getpass.getuser()}@127.0.0.1:{port}{tmp_path / folder}/"',
            f'key_file = "{key_file}"\npassword_env = "PASSPHRASE"',
        ]
        if host_key:
            public_key = (tmp_path / f"{host_key}.pub").read_text().strip()
            lines.append(f'host_key = "{public_key}"')
        return "\n".join(lines)

    command = ["/usr/sbin/sshd", "-D", "-e", "-f", config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert "listening" in server.stderr.readline()
            yield SimpleNamespace(table=table, port=port)
        finally:
            server.terminate()


def login_server(tls):
    def check(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == b"s3cret", handled=False)

    return mail_server(tls_context=tls.context, authenticator=check, auth_required=True)


def everything_stored(db):
    tables = db.run("SELECT tablename FROM pg_tables WHERE schemaname = 'capfirm'")
    return str([db.run(f"SELECT t::text FROM capfirm.{name} AS t") for (name,) in tables])


def test_each_kind_gets_the_same_bytes_once_and_a_check_sends_none(
    operator, sshd, db, tmp_path, monkeypatch
):
    tls = certificate(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(tls.path))
    monkeypatch.setenv("AIRFLOW_CONN_GRID", '{"login": "plant", "password": "s3cret"}')
    with http_server(tls.context) as web, login_server(tls) as mail:
        monkeypatch.setenv("CAPFIRM_SMTP_URL", mail.url.replace("//", "//plant:s3cret@"))
        operator.send_to(
            sshd.table(),
            f'to = "{web.url}/a?key=${{PASSPHRASE}}"\ntoken_env = "PASSPHRASE"',
            f'to = "{web.url}/b"\nconnection = "grid"',
            'to = "mailto:desk@example.com?subject=PV {day:%d.%m.}"',
        )
        checked = check_destinations(operator.context.plant, operator.clock())
        assert [finding for _, works, finding in checked if not works] == []
        assert operator.arrived() == web.requests == mail.mails == []
        operator.publish()
        deliver(operator.context, TOMORROW)
        watch(operator.clock)

    assert (operator.states(), operator.arrived()) == (4 * ["delivered"], [FIRST])
    content = (tmp_path / "out" / FIRST).read_bytes()
    assert sorted((r.path, r.headers["Authorization"], r.body) for r in web.requests) == [
        ("/a?key=s3cret", "Bearer s3cret", content),
        ("/b", f"Basic {base64.b64encode(b'plant:s3cret').decode()}", content),
    ]
    (message,) = mail.mails
    (attachment,) = message.iter_attachments()
    assert (attachment.get_filename(), attachment.get_payload(decode=True)) == (FIRST, content)
    assert message["Subject"] == "PV 10.03."
    assert "s3cret" not in everything_stored(db)


def test_each_failure_is_named_and_alerted_and_holds_up_no_other(
    operator, sshd, db, tmp_path, monkeypatch, capfd
):
    tls = certificate(tmp_path)
    for folder in ("a", "b", "c"):
        (tmp_path / folder).mkdir()
    with ExitStack() as stack:
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        closed = stack.enter_context(socket.socket())
        closed.bind(("127.0.0.1", 0))
        down = closed.getsockname()[1]
        moved, locked = (stack.enter_context(http_server()) for _ in range(2))
        moved.status, locked.status = 301, 401
        untrusted = stack.enter_context(http_server(tls.context))
        expected = {
            f'to = "sftp://plant@127.0.0.1:{silent}/"\ntime_limit_s = 3': "no answer within 3 s",
            f'to = "http://127.0.0.1:{silent}/"\ntime_limit_s = 3': "no answer within 3 s",
            f'to = "sftp://plant@127.0.0.1:{down}/"': "cannot be reached",
            f'to = "http://127.0.0.1:{down}/?key=${{PASSPHRASE}}"': "cannot be reached",
            f'to = "{moved.url}"': "redirect is not followed",
            f'to = "{locked.url}"\ntoken_env = "PASSPHRASE"': "401 Unauthorized",
            f'to = "{locked.url}/x"\ntoken_env = "NOT_SET"': "NOT_SET is not set",
            f'to = "{untrusted.url}"': "CERTIFICATE_VERIFY_FAILED",
            sshd.table("a", host_key="other"): "another host key",
            sshd.table("b", host_key=None): "host key is not known",
            sshd.table("c", key_file="other"): "login was refused",
            sshd.table("missing"): "check the folder",
        }
        operator.send_to(*expected, sshd.table())
        operator.publish()
        *failed, arrived = deliver(operator.context, TOMORROW)

    for delivery, words in zip(failed, expected.values(), strict=True):
        assert (delivery.state, words in delivery.detail) == ("failed", True), delivery
    assert (arrived.state, operator.arrived()) == ("delivered", [FIRST])
    assert operator.arrived("a") == operator.arrived("b") == operator.arrived("c") == moved.gets
    assert len(operator.standing_alerts()) == len(operator.risks()) == len(expected)
    assert "s3cret" not in everything_stored(db) + str(capfd.readouterr())


def test_a_mail_server_that_is_down_hangs_or_refuses_is_tried_again(
    operator, tmp_path, monkeypatch
):
    tls = certificate(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(tls.path))
    operator.send_to('to = "mailto:desk@example.com"\ntime_limit_s = 4')
    operator.publish()

    def failure_with(url):
        monkeypatch.setenv("CAPFIRM_SMTP_URL", url)
        return deliver(operator.context, TOMORROW)[0].detail

    with socket.socket() as listener, login_server(tls) as mail:
        listener.bind(("127.0.0.1", 0))
        dead = f"smtp://127.0.0.1:{listener.getsockname()[1]}"
        assert "refused" in failure_with(dead)
        listener.listen()
        assert "no answer" in failure_with(dead)
        assert "535" in failure_with(mail.url.replace("//", "//plant:wrong@"))
        mail.refused, good = {"desk@example.com"}, mail.url.replace("//", "//plant:s3cret@")
        assert "refused desk@example.com" in failure_with(good)
        mail.refused = set()
        assert failure_with(good) == ""

    assert (len(mail.mails), operator.standing_alerts()) == (1, [])


@pytest.mark.parametrize("sshd", ["", "-P posix-rename"], indirect=True)
def test_after_a_kill_each_receiver_can_tell_the_repeat(operator, sshd, tmp_path, monkeypatch):
    (tmp_path / ".ssh").mkdir()
    known = f"[127.0.0.1]:{sshd.port} {(tmp_path / 'host.pub').read_text()}"
    (tmp_path / ".ssh" / "known_hosts").write_text(known)
    with http_server() as web, mail_server() as mail:
        monkeypatch.setenv("CAPFIRM_SMTP_URL", mail.url)
        tables = sshd.table(host_key=None), f'to = "{web.url}"', 'to = "mailto:desk@example.com"'
        operator.send_to(*tables)
        operator.publish()
        with monkeypatch.context() as patch, pytest.raises(CapfirmError, match="broke off"):
            patch.setattr(outbox, "end_attempt", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
            deliver(operator.context, TOMORROW)
        watch(operator.clock)
        watch(operator.clock)

    assert [each.outcome for each in operator.attempts()] == 3 * ["unknown"] + 3 * ["delivered"]
    assert operator.arrived() == [FIRST]
    first, second = web.requests
    assert first.headers["Idempotency-Key"] == second.headers["Idempotency-Key"] is not None
    first, second = mail.mails
    assert first["Message-ID"] == second["Message-ID"] is not None
