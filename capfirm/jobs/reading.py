"""Reads one file for a plant, and names that reading so that it can be recognised again."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path

import pandas as pd

from capfirm.errors import InputError
from capfirm.inputs.forecasts.files import is_forecast, read_forecast
from capfirm.inputs.measurements.padding import measured_rows
from capfirm.inputs.measurements.reader import open_table, read_periods, target_of
from capfirm.jobs.context import JobContext
from capfirm.parsing.encoding import printable
from capfirm.plant.settings import Plant
from capfirm.store.batches import Batch, FileKind

_ISSUED_AT = "issued_at"


@dataclass(frozen=True)
class HowToRead:
    """How to read files, where the plant file and the files themselves do not say."""

    kind: FileKind | None = None
    overrides: Mapping[str, object] = field(default_factory=dict)
    issued_at: datetime | None = None

    @property
    def given_options(self) -> dict[str, object]:
        """The options, in the form in which they are stored."""
        issue = {_ISSUED_AT: self.issued_at.isoformat()} if self.issued_at else {}
        options = {**self.overrides, **issue}
        return {key: list(it) if isinstance(it, tuple) else it for key, it in options.items()}

    @classmethod
    def as_given(cls, kind: FileKind, given_options: Mapping[str, object]) -> "HowToRead":
        """Rebuild what a person asked for from its stored form."""
        overrides = dict(given_options)
        issued_at = overrides.pop(_ISSUED_AT, None)
        return cls(kind, overrides, datetime.fromisoformat(str(issued_at)) if issued_at else None)


@dataclass(frozen=True, eq=False)
class FileReading:
    batch: Batch
    rows: pd.DataFrame
    complete_at: datetime | None = None  # when a later reading will give more periods


def read_file(
    context: JobContext, path: Path, content: bytes, how: HowToRead, written_at: datetime
) -> FileReading:
    """Read a file's content. `written_at` dates a forecast that names no time, and padding."""
    plant, now, name = context.plant, context.clock(), path_name(path)
    path = Path(printable(str(path)))  # it only names the file in messages

    def batch_of(kind: FileKind) -> Batch:
        return Batch(
            plant.name,
            kind,
            "file",
            name,
            reading_digest(content, options_text(plant, kind, how)),
            now,
            content_digest=hashlib.sha256(content).hexdigest(),
            given_options=how.given_options,
        )

    if how.kind == "forecast" or (how.kind is None and is_forecast(content)):
        if how.overrides:
            raise InputError(
                f"{path} is a forecast, which the reading flags do not apply to; leave them out."
            )
        rows = read_forecast(path, plant, content=content, issued_at=how.issued_at or written_at)
        how_read: dict[str, object] = {"format": "forecast", "columns": list(rows.columns[2:])}
        return FileReading(replace(batch_of("forecast"), how_read=how_read), rows)
    kind, table = open_table(
        path, content, how.kind, lambda quantity: plant.source(quantity).overridden(how.overrides)
    )
    batch, options = batch_of(kind), table.options
    reading = read_periods(table, target_of(plant, kind))
    # A state of charge is a level at the period's start, so it is known as soon as that has come.
    length = plant.contract.period_length * (kind != "soc")
    measured = measured_rows(reading.periods, length, written_at, now)
    how_read = asdict(reading.how) | {"sheet": options.sheet, "where": list(options.where)}
    batch = replace(batch, how_read=how_read, warnings=(*reading.warnings, *measured.warnings))
    return FileReading(batch, measured.periods, measured.complete_at)


def path_name(path: Path) -> str:
    """Return the name under which a file is stored: its whole path."""
    return printable(str(path.resolve()))


def options_text(plant: Plant, kind: FileKind, how: HowToRead) -> str:
    """Write out the options that a file is read with. 0.1.0's digests rest on this form."""
    if kind == "forecast":
        return f"{plant.forecast.unit} {how.issued_at}"
    source = plant.source(kind).overridden(how.overrides)
    return source.model_dump_json(exclude={"folder"}, exclude_defaults=True)


def reading_digest(content: bytes, options: str) -> str:
    digest = hashlib.sha256(content)
    digest.update(options.encode())
    return digest.hexdigest()
