"""Takes measurements and forecasts in: from files, drop folders and providers."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import get_args

import pandas as pd

from capfirm.errors import InputError, StoreError
from capfirm.inputs.drop_folder import ready_files
from capfirm.inputs.files import read_bytes
from capfirm.inputs.forecasts import open_meteo
from capfirm.inputs.forecasts.files import is_forecast, read_forecast
from capfirm.inputs.measurements.reader import quantity_of, read_measurements
from capfirm.inputs.tables.table import read_table
from capfirm.jobs.alerts import raise_alert
from capfirm.jobs.context import JobContext, register
from capfirm.jobs.demo import replay_until_now
from capfirm.jobs.storing import Stored, store
from capfirm.plant.days import deadline
from capfirm.store.batches import Batch, FileKind, is_known, last_fetched_at

log = logging.getLogger("capfirm")

_REPLY_IS_FRESH_FOR = timedelta(hours=2)  # covers every retry of one scheduled run
_PROVIDER_TIME_LIMIT_S = 90.0


@dataclass(frozen=True)
class HowToRead:
    """How to read files, where the plant file and the files themselves do not say."""

    kind: FileKind | None = None
    overrides: Mapping[str, object] = field(default_factory=dict)
    issued_at: datetime | None = None


def ingest_files(
    context: JobContext, paths: Sequence[Path], how: HowToRead, plant_file: Path | None = None
) -> list[Stored]:
    """Stores all of the files or, if one cannot be read, none.

    A plant that comes by its `plant_file` is registered only once they have all been read.
    """
    parsed = [_parse(context, path, read_bytes(path), how) for path in paths]
    if plant_file:
        register(context.db, plant_file, context.clock)
    with context.db.transaction():
        return [store(context, *each) for each in parsed]


def collect(context: JobContext, day: date | None = None) -> None:
    """Takes in whatever has arrived, and the provider's forecast if `day` is still open.

    Bad input is logged and alerted, never raised: it must not cost the nomination.
    """
    if context.replay:
        replay_until_now(context)
    for kind in get_args(FileKind):
        _collect_folder(context, kind)
    if day and context.plant.forecast.open_meteo and context.clock() < deadline(context.plant, day):
        try:
            _fetch_forecast(context, day)
        except InputError as error:
            _report(context, provider_subject(day), error)


def provider_subject(day: date) -> str:
    """Names both a day's reply and the alert that there was none."""
    return f"Open-Meteo {day}"


def _collect_folder(context: JobContext, kind: FileKind) -> None:
    folder = context.drop_folder(kind)
    if not folder.exists() and getattr(context.plant, kind).folder is None:
        return  # the default folder is optional

    def on_problem(path: Path, error: Exception) -> None:
        _report(context, f"{path} {error}", error)

    try:
        for path, content in ready_files(folder, context.clock(), on_problem):
            _collect_file(context, path, content, kind)
    except InputError as error:
        on_problem(folder, error)


def _collect_file(context: JobContext, path: Path, content: bytes, kind: FileKind) -> None:
    how = HowToRead(kind)
    batch = _batch(context, path, content, kind, how)
    if is_known(context.db, batch):
        return
    try:
        stored = store(context, *_parse(context, path, content, how))
    except StoreError:
        raise
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{path} cannot be read: {error!r}"
        _report(context, batch.digest, cause)
        return
    log.info("%s", stored)
    for warning in stored.warnings:
        log.warning("%s: %s", path.name, warning)


def _parse(
    context: JobContext, path: Path, content: bytes, how: HowToRead
) -> tuple[Batch, pd.DataFrame, tuple[str, ...]]:
    plant, kind = context.plant, how.kind
    if kind == "forecast" or (kind is None and is_forecast(content)):
        if how.overrides:
            raise InputError(
                f"{path} is a forecast, which the reading flags do not apply to; leave them out."
            )
        # A reply that names no issue time was issued no later than it was saved.
        saved_at = min(datetime.fromtimestamp(path.stat().st_mtime, UTC), context.clock())
        rows = read_forecast(path, plant, content=content, issued_at=how.issued_at or saved_at)
        return _batch(context, path, content, "forecast", how), rows, ()
    if kind is None:
        # Settled first: the logger's settings must not be applied to the meter's file.
        kind = quantity_of(read_table(path, content, plant.pv.overridden(how.overrides)))
    options = plant.source(kind).overridden(how.overrides)
    reading = read_measurements(path, plant, kind, options, content=content)
    return _batch(context, path, content, kind, how), reading.periods, reading.warnings


def _batch(
    context: JobContext, path: Path, content: bytes, kind: FileKind, how: HowToRead
) -> Batch:
    """Its digest covers the reading options, so that a file is read again when they change."""
    if kind == "forecast":
        options = f"{context.plant.forecast.unit} {how.issued_at}"
    else:
        source = context.plant.source(kind).overridden(how.overrides)
        options = source.model_dump_json(exclude={"folder"}, exclude_defaults=True)
    digest = hashlib.sha256(content + options.encode()).hexdigest()
    name = str(path.resolve()).encode(errors="replace").decode()
    return Batch(context.plant.name, kind, "file", name, digest, context.clock())


def _fetch_forecast(context: JobContext, day: date) -> None:
    plant, name = context.plant, provider_subject(day)
    fetched_at = last_fetched_at(context.db, plant.name, name)
    if fetched_at and context.clock() - fetched_at < _REPLY_IS_FRESH_FOR:
        log.info("The stored reply of %s is used again.", name)
        return
    time_left_s = (deadline(plant, day) - context.clock()).total_seconds()
    reply = open_meteo.fetch(plant, day, time_limit_s=min(_PROVIDER_TIME_LIMIT_S, time_left_s / 4))
    now = context.clock()
    rows = read_forecast(Path(name), plant, content=reply, issued_at=now)
    batch = Batch(plant.name, "forecast", "provider", name, now.isoformat(), now, reply)
    log.info("%s", store(context, batch, rows))


def _report(context: JobContext, subject: str, problem: object) -> None:
    log.warning("%s", problem)
    raise_alert(context, "input", subject, str(problem))
