"""Turns a schedule into the file that a destination takes."""

import hashlib
import traceback
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from capfirm.delivery.entsoe import market_document
from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.schedule import Schedule
from capfirm.isolation import NoResultError, run_isolated
from capfirm.parsing.encoding import decode
from capfirm.plant.destinations import Destination, file_name_from

TEMPLATE_LIMIT_S = 5.0
_MOST_CHARACTERS = 5_000_000


@dataclass(frozen=True)
class ScheduleFile:
    schedule: Schedule
    name: str
    content: bytes
    template_sha256: str | None = None

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def media_type(self) -> str:
        known = {".csv": "text/csv", ".xml": "application/xml", ".json": "application/json"}
        return known.get(Path(self.name).suffix.lower(), "text/plain")

    @property
    def identity(self) -> str:
        """Equal each time that this file is sent, so that a receiver can tell a repeat."""
        schedule = self.schedule
        facts = f"{schedule.plant} {schedule.day} {schedule.revision} {self.name} {self.sha256}"
        return hashlib.sha256(facts.encode()).hexdigest()[:32]

    @property
    def temporary_name(self) -> str:
        """The name under which it is written, which no receiver should pick up."""
        return f".{self.identity}.part"


def schedule_file(schedule: Schedule, destination: Destination) -> ScheduleFile:
    """Make the destination's file, or raise UndeliveredError."""
    pattern = destination.filename_pattern
    try:
        name = file_name_from(pattern, schedule.plant, schedule.day, schedule.revision)
    except ValueError as error:
        raise UndeliveredError(str(error)) from None
    if template := destination.template:
        try:
            rendered = run_isolated(partial(_render, template, schedule), TEMPLATE_LIMIT_S)
        except NoResultError as error:
            raise UndeliveredError(f"the template {template} cannot be used: {error}") from None
        return ScheduleFile(schedule, name, *rendered)
    if destination.format == "entsoe":
        sender, receiver, domain = destination.sender, destination.receiver, destination.domain
        assert sender and receiver and domain
        return ScheduleFile(schedule, name, market_document(schedule, sender, receiver, domain))
    return ScheduleFile(schedule, name, _csv(schedule))


def _csv(schedule: Schedule) -> bytes:
    rows = [f"{p.start.isoformat()},{p.energy_kwh:f},{p.power_kw:f}\n" for p in schedule.periods]
    return "".join(["time,energy_kwh,power_kw\n", *rows]).encode()


def _render(template: Path, schedule: Schedule) -> tuple[bytes, str]:
    """Return the filled-in template, and a digest of the template itself."""
    try:
        source = template.read_bytes()
    except OSError as error:
        raise UndeliveredError(f"{error.strerror}; check `format`") from None
    text, _ = decode(source)
    sandbox = ImmutableSandboxedEnvironment(
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        newline_sequence="\r\n" if b"\r" in source else "\n",
    )
    try:
        filled = sandbox.from_string(text).render(vars(schedule))
    except Exception as error:  # a template's own expressions can raise anything
        raise UndeliveredError(f"{_place_of(error)}{error}") from None
    if not filled.strip() or len(filled) > _MOST_CHARACTERS:
        raise UndeliveredError(f"it gives a file of {len(filled.strip())} characters")
    return filled.encode(), hashlib.sha256(source).hexdigest()


def _place_of(error: Exception) -> str:
    """Name the template's line at which this error arose, as Jinja puts it in the traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename in ("<template>", "<unknown>")]
    return f"line {lines[-1]}: " if lines else ""
