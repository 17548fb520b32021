"""Delivers by SFTP, to a host whose key is known."""

import io
import logging
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import unquote, urlsplit

import paramiko
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey

from capfirm.delivery.credentials import login_of
from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import ScheduleFile
from capfirm.plant.destinations import Destination

_SSH_PORT = 22


def send(destination: Destination, file: ScheduleFile, _mail_from: str) -> None:
    """Write the file under another name, then rename it."""
    temporary, final = _path(destination, file.temporary_name), _path(destination, file.name)
    with _session(destination) as sftp:
        sftp.putfo(io.BytesIO(file.content), temporary)
        _replace(sftp, temporary, final)


def check(destination: Destination, file: ScheduleFile, _mail_from: str) -> str:
    temporary = _path(destination, file.temporary_name)
    with _session(destination) as sftp:
        sftp.putfo(io.BytesIO(), temporary)
        sftp.remove(temporary)
    return "the host key and the login are right, and a file can be written there"


def _replace(sftp: paramiko.SFTPClient, temporary: str, final: str) -> None:
    """Rename a file over any earlier one. Only OpenSSH's extension does that in one step."""
    for rename in (sftp.posix_rename, sftp.rename):
        with suppress(OSError):
            rename(temporary, final)
            return
    with suppress(OSError):  # servers word a missing file differently; the rename tells the cause
        sftp.remove(final)
    sftp.rename(temporary, final)


def _path(destination: Destination, name: str) -> str:
    """Join the address's folder and a name. No folder, or `/~/`, is where the login starts."""
    folder = unquote(urlsplit(destination.to).path)
    return posixpath.join(folder, name).removeprefix("/~/")


class _RefuseUnknownHost(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: object, hostname: str, key: paramiko.PKey) -> None:
        raise UndeliveredError(
            f"its host key is not known. If its owner confirms the fingerprint {key.fingerprint}, "
            f'add host_key = "{key.get_name()} {key.get_base64()}"'
        )


@contextmanager
def _session(destination: Destination) -> Iterator[paramiko.SFTPClient]:
    logging.getLogger("paramiko").setLevel(logging.CRITICAL)  # its errors are reported here
    with paramiko.SSHClient() as client:
        _log_in(client, destination)
        try:
            yield client.open_sftp()
        except (OSError, EOFError, paramiko.SSHException) as error:
            raise UndeliveredError(f"writing failed ({error}); check the folder in `to`") from None


def _log_in(client: paramiko.SSHClient, destination: Destination) -> None:
    url, login, key_file = urlsplit(destination.to), login_of(destination), destination.key_file
    host, port = str(url.hostname), url.port or _SSH_PORT
    client.set_missing_host_key_policy(_RefuseUnknownHost())
    if destination.host_key:
        key = _parse_host_key(destination.host_key)
        known_as = host if port == _SSH_PORT else f"[{host}]:{port}"
        client.get_host_keys().add(known_as, key.get_name(), key)
    else:
        client.load_system_host_keys()
    if key_file and not key_file.is_file():
        raise UndeliveredError(f"there is no file {key_file}; correct key_file")
    uses_own_keys = not key_file and not login.password
    try:
        client.connect(
            host,
            port,
            login.user,
            login.password,  # also opens a key that has a passphrase
            key_filename=str(key_file) if key_file else None,
            look_for_keys=uses_own_keys,
            allow_agent=uses_own_keys,
            timeout=destination.time_limit_s,
            banner_timeout=destination.time_limit_s,
        )
    except paramiko.BadHostKeyException as error:
        raise UndeliveredError(
            f"it shows another host key, {error.key.fingerprint}, so nothing was sent. Ask its "
            "owner whether the key has changed"
        ) from None
    except (OSError, EOFError) as error:
        raise UndeliveredError(f"the server cannot be reached ({error})") from None
    except (paramiko.SSHException, ValueError) as error:
        transport = client.get_transport()
        if transport and transport.initial_kex_done:
            # Its own message is about the last type of key that it tried to read the file as.
            cause = "the login was refused; check the user, and key_file or password_env"
            raise UndeliveredError(cause) from None
        raise UndeliveredError(f"it does not answer as an SSH server ({error})") from None


def _parse_host_key(line: str) -> paramiko.PKey:
    """Read a public key, alone or as a line of known_hosts."""
    for candidate in (f"host {line.strip()}", line.strip()):
        with suppress(InvalidHostKey, paramiko.SSHException, ValueError):
            entry = HostKeyEntry.from_line(candidate)
            if entry and entry.key:
                return entry.key
    raise UndeliveredError('host_key is not a public key; write it like "ssh-ed25519 AAAA..."')
