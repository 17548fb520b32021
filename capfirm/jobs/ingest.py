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
from capfirm.jobs.context import Site, register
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
    site: Site, paths: Sequence[Path], how: HowToRead, plant_file: Path | None = None
) -> list[Stored]:
    """Stores all of the files or, if one cannot be read, none.

    A plant that comes by its `plant_file` is registered only once they have all been read.
    """
    parsed = [_parse(site, path, read_bytes(path), how) for path in paths]
    if plant_file:
        register(site.db, plant_file, site.clock)
    with site.db.transaction():
        return [store(site, *each) for each in parsed]


def collect(site: Site, day: date | None = None) -> None:
    """Takes in whatever has arrived, and the provider's forecast if `day` is still open.

    Bad input is logged and alerted, never raised: it must not cost the nomination.
    """
    if site.replay:
        replay_until_now(site)
    for kind in get_args(FileKind):
        _collect_folder(site, kind)
    if day and site.plant.forecast.open_meteo and site.clock() < deadline(site.plant, day):
        try:
            _fetch_forecast(site, day)
        except InputError as error:
            _report(site, provider_subject(day), error)


def provider_subject(day: date) -> str:
    """Names both a day's reply and the alert that there was none."""
    return f"Open-Meteo {day}"


def _collect_folder(site: Site, kind: FileKind) -> None:
    folder = site.drop_folder(kind)
    if not folder.exists() and getattr(site.plant, kind).folder is None:
        return  # the default folder is optional

    def on_problem(path: Path, error: Exception) -> None:
        _report(site, f"{path} {error}", error)

    try:
        for path, content in ready_files(folder, site.clock(), on_problem):
            _collect_file(site, path, content, kind)
    except InputError as error:
        on_problem(folder, error)


def _collect_file(site: Site, path: Path, content: bytes, kind: FileKind) -> None:
    how = HowToRead(kind)
    batch = _batch(site, path, content, kind, how)
    if is_known(site.db, batch):
        return
    try:
        stored = store(site, *_parse(site, path, content, how))
    except StoreError:
        raise
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{path} cannot be read: {error!r}"
        _report(site, batch.digest, cause)
        return
    log.info("%s", stored)
    for warning in stored.warnings:
        log.warning("%s: %s", path.name, warning)


def _parse(
    site: Site, path: Path, content: bytes, how: HowToRead
) -> tuple[Batch, pd.DataFrame, tuple[str, ...]]:
    plant, kind = site.plant, how.kind
    if kind == "forecast" or (kind is None and is_forecast(content)):
        if how.overrides:
            raise InputError(
                f"{path} is a forecast, which the reading flags do not apply to; leave them out."
            )
        # A reply that names no issue time was issued no later than it was saved.
        saved_at = min(datetime.fromtimestamp(path.stat().st_mtime, UTC), site.clock())
        rows = read_forecast(path, plant, content=content, issued_at=how.issued_at or saved_at)
        return _batch(site, path, content, "forecast", how), rows, ()
    if kind is None:
        # Settled first: the logger's settings must not be applied to the meter's file.
        kind = quantity_of(read_table(path, content, plant.pv.overridden(how.overrides)))
    options = plant.source(kind).overridden(how.overrides)
    reading = read_measurements(path, plant, kind, options, content=content)
    return _batch(site, path, content, kind, how), reading.periods, reading.warnings


def _batch(site: Site, path: Path, content: bytes, kind: FileKind, how: HowToRead) -> Batch:
    """Its digest covers the reading options, so that a file is read again when they change."""
    if kind == "forecast":
        options = f"{site.plant.forecast.unit} {how.issued_at}"
    else:
        source = site.plant.source(kind).overridden(how.overrides)
        options = source.model_dump_json(exclude={"folder"}, exclude_defaults=True)
    digest = hashlib.sha256(content + options.encode()).hexdigest()
    name = str(path.resolve()).encode(errors="replace").decode()
    return Batch(site.plant.name, kind, "file", name, digest, site.clock())


def _fetch_forecast(site: Site, day: date) -> None:
    plant, name = site.plant, provider_subject(day)
    fetched_at = last_fetched_at(site.db, plant.name, name)
    if fetched_at and site.clock() - fetched_at < _REPLY_IS_FRESH_FOR:
        log.info("The stored reply of %s is used again.", name)
        return
    time_left_s = (deadline(plant, day) - site.clock()).total_seconds()
    reply = open_meteo.fetch(plant, day, time_limit_s=min(_PROVIDER_TIME_LIMIT_S, time_left_s / 4))
    now = site.clock()
    rows = read_forecast(Path(name), plant, content=reply, issued_at=now)
    batch = Batch(plant.name, "forecast", "provider", name, now.isoformat(), now, reply)
    log.info("%s", store(site, batch, rows))


def _report(site: Site, subject: str, problem: object) -> None:
    log.warning("%s", problem)
    raise_alert(site, "input", subject, str(problem))
