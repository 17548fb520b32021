"""SFTP with a password, against Paramiko's server on loopback: sshd would need an account."""

import socket
import threading
from datetime import UTC, date, datetime
from pathlib import Path
from types import SimpleNamespace

import paramiko
import pytest

from capfirm.delivery import sftp
from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import schedule_file
from capfirm.delivery.schedule import empty_schedule
from capfirm.plant.destinations import Destination
from tests.plants import make_plant

PASSWORD = "sé:cr@t /#1"
FILE = schedule_file(
    empty_schedule(make_plant(), date(2027, 6, 14), datetime(2027, 6, 13, tzinfo=UTC)),
    Destination(to="out"),
)


class Gatekeeper(paramiko.ServerInterface):
    def __init__(self, state):
        self.state = state

    def get_allowed_auths(self, username):
        return self.state.method

    def check_auth_password(self, username, password):
        return self.judge(password) if self.state.method == "password" else paramiko.AUTH_FAILED

    def check_auth_interactive(self, username, submethods):
        return paramiko.InteractiveQuery("", "", ("Password: ", False))

    def check_auth_interactive_response(self, responses):
        return self.judge(responses[0])

    def judge(self, password):
        self.state.offered.append(password)
        return paramiko.AUTH_SUCCESSFUL if password == PASSWORD else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


class Inbox(paramiko.SFTPServerInterface):
    """Knows no POSIX rename, and answers a bare failure for a file that is not there."""

    def __init__(self, server, folder):
        self.folder = folder

    def open(self, path, flags, attr):
        handle = paramiko.SFTPHandle(flags)
        handle.writefile = (self.folder / path).open("wb")
        return handle

    def stat(self, path):
        return paramiko.SFTPAttributes.from_stat((self.folder / path).stat())

    def remove(self, path):
        if not (self.folder / path).exists():
            return paramiko.SFTP_FAILURE
        (self.folder / path).unlink()
        return paramiko.SFTP_OK

    def rename(self, oldpath, newpath):
        if (self.folder / newpath).exists():
            return paramiko.SFTP_FAILURE
        (self.folder / oldpath).rename(self.folder / newpath)
        return paramiko.SFTP_OK


def public(key):
    return f"{key.get_name()} {key.get_base64()}"


@pytest.fixture
def server(tmp_path: Path, monkeypatch):
    """Take one connection. `destination` gives a table for it, with keys changed."""
    monkeypatch.setenv("GRID_PASSWORD", PASSWORD)
    monkeypatch.setenv("HOME", str(tmp_path))  # none of the developer's known hosts
    key, state = paramiko.ECDSAKey.generate(), SimpleNamespace(method="password", offered=[])

    def serve():
        with paramiko.Transport(listener.accept()[0]) as transport:
            transport.add_server_key(key)
            transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Inbox, tmp_path)
            transport.start_server(threading.Event(), Gatekeeper(state))
            transport.join(10)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(10)
        address = f"sftp://plant@127.0.0.1:{listener.getsockname()[1]}"
        table = {"to": address, "host_key": public(key), "password_env": "GRID_PASSWORD"}
        state.destination = lambda **keys: Destination(**table | keys)
        thread = threading.Thread(target=serve)
        thread.start()
        yield state
        thread.join()


@pytest.mark.parametrize("method", ["password", "keyboard-interactive"])
@pytest.mark.parametrize("is_repeat", [False, True])
def test_a_password_logs_in_however_the_server_asks_for_it(server, tmp_path, method, is_repeat):
    server.method = method
    if is_repeat:
        (tmp_path / FILE.name).write_text("an earlier file")

    sftp.send(server.destination(), FILE, "")

    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [
        (FILE.name, FILE.content)
    ]


def test_a_wrong_password_is_tried_once_and_is_not_quoted(server, monkeypatch):
    monkeypatch.setenv("GRID_PASSWORD", "mistyped")

    with pytest.raises(UndeliveredError, match=r"login was refused.*password_env") as refusal:
        sftp.send(server.destination(), FILE, "")

    assert server.offered == ["mistyped"]
    assert "mistyped" not in str(refusal.value)


@pytest.mark.parametrize("host_key", [None, public(paramiko.ECDSAKey.generate())], ids=bool)
def test_a_host_that_is_not_proven_never_gets_the_password(server, host_key):
    with pytest.raises(UndeliveredError, match="host key"):
        sftp.send(server.destination(host_key=host_key), FILE, "")

    assert server.offered == []
