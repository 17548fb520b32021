"""Sends a file to a destination of any kind, within the destination's time limit."""

from importlib import import_module
from typing import Protocol, cast

from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import ScheduleFile
from capfirm.isolation import NoResultError, run_isolated
from capfirm.plant.destinations import Destination

_MODULES = {"folder": "folder", "sftp": "sftp", "http": "http", "mailto": "mail"}


class Transport(Protocol):
    """What each kind's module offers. Both raise UndeliveredError."""

    def send(self, destination: Destination, file: ScheduleFile, mail_from: str, /) -> None:
        """Return only once the destination has taken the whole file."""

    def check(self, destination: Destination, file: ScheduleFile, mail_from: str, /) -> str:
        """Go as far as is possible without sending the file, and say what that showed."""


def send(destination: Destination, file: ScheduleFile, mail_from: str) -> None:
    """Send the file, or raise UndeliveredError. Nothing more leaves once the time is up."""
    transport = _transport(destination)
    try:
        run_isolated(lambda: transport.send(destination, file, mail_from), destination.time_limit_s)
    except NoResultError as error:
        raise UndeliveredError(str(error)) from None


def check(destination: Destination, file: ScheduleFile, mail_from: str) -> str:
    """Try the destination without sending the file. Say what that showed, or raise."""
    transport, limit_s = _transport(destination), destination.time_limit_s
    try:
        return run_isolated(lambda: transport.check(destination, file, mail_from), limit_s)
    except NoResultError as error:
        raise UndeliveredError(str(error)) from None


def _transport(destination: Destination) -> Transport:
    """Import only the library that this destination needs."""
    return cast(Transport, import_module(f"capfirm.delivery.{_MODULES[destination.kind]}"))
