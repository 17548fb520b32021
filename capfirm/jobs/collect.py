"""Takes in, unattended, whatever has arrived: dropped files, and the provider's forecast."""

import logging
import time
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import get_args

from capfirm.errors import InputError
from capfirm.inputs.forecasts import open_meteo
from capfirm.inputs.forecasts.files import read_forecast
from capfirm.jobs.alerts import set_alerts
from capfirm.jobs.context import JobContext
from capfirm.jobs.demo import replay_until_now
from capfirm.jobs.drop_scan import FolderScan, list_drop_folder
from capfirm.jobs.storing import store
from capfirm.store.batches import Batch, FileKind, last_fetched_at

log = logging.getLogger("capfirm")

_REPLY_IS_FRESH_FOR = timedelta(hours=2)  # covers every retry of one scheduled run
_PROVIDER_TIME_LIMIT_S = 90.0
_SCAN_TIME_S = 120.0  # after this, a backlog of older files is left for the next scan


def collect(
    context: JobContext,
    day: date | None = None,
    due_at: datetime | None = None,
    scan_s: float = _SCAN_TIME_S,
) -> None:
    """Take in the new files and, until `due_at` or else its deadline, the provider's `day`.

    Bad input is logged and alerted, never raised: it must not cost the nomination.
    """
    if context.is_copy:  # the folders and how to read them are for the plant's own file to say
        context = context.reread()
    if context.replay:
        replay_until_now(context)
    _scan_folders(context, scan_s)
    if not (day and context.plant.forecast.open_meteo):
        return
    due_at = due_at or context.deadlines().of(day)
    if context.clock() < due_at:
        problems = {}
        try:
            _fetch_forecast(context, day, due_at)
        except InputError as error:
            log.warning("%s", error)
            problems[f"{provider_topic(day)}: {error}"] = str(error)
        set_alerts(context, "input", provider_topic(day), problems)


def provider_topic(day: date) -> str:
    """Name a day's reply from the provider, and the alerts that there was none."""
    return f"Open-Meteo {day}"


def _scan_folders(context: JobContext, scan_s: float) -> None:
    problems = {}
    scans = []
    for kind in get_args(FileKind):
        try:
            scans.append(FolderScan(context, kind, list_drop_folder(context, kind)))
        except InputError as error:
            log.warning("%s", error)
            problems[f"{context.drop_folder(kind)} {error}"] = str(error)
    set_alerts(context, "input", "drop folders", problems)
    scans = [scan for scan in scans if scan.records or scan.listed]
    for scan in scans:  # each has its share of the time, so one backlog cannot starve the others
        scan.run(stop_at=time.monotonic() + scan_s / len(scans))


def _fetch_forecast(context: JobContext, day: date, due_at: datetime) -> None:
    plant, name = context.plant, provider_topic(day)
    fetched_at = last_fetched_at(context.db, plant.name, name)
    if fetched_at and context.clock() - fetched_at < _REPLY_IS_FRESH_FOR:
        log.info("The stored reply of %s is used again.", name)
        return
    time_left_s = (due_at - context.clock()).total_seconds()
    reply = open_meteo.fetch(plant, day, time_limit_s=min(_PROVIDER_TIME_LIMIT_S, time_left_s / 4))
    now = context.clock()
    rows = read_forecast(Path(name), plant, content=reply, issued_at=now)
    batch = Batch(plant.name, "forecast", "provider", name, now.isoformat(), now, reply)
    log.info("%s", store(context, batch, rows))
