"""Advice for a stored plant's battery, under the revision that binds."""

from dataclasses import replace
from datetime import datetime
from threading import Lock
from typing import Any

from capfirm.control.advice import advise
from capfirm.control.stretches import Stretch
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import local_day
from capfirm.queries.records import require_binding
from capfirm.queries.revisions import known_since, load_stretch
from capfirm.scenarios.rest_of_day import pv_so_far
from capfirm.store import nominations, plants
from capfirm.store.connection import Database
from capfirm.store.events import events_in_force
from capfirm.store.measurements import load_measurements
from capfirm.store.nominations import Published

_MOST_KEPT = 64  # revisions, each of about 5 MB once it has advised

_kept: dict[tuple[str, int, datetime], Stretch] = {}
_kept_lock = Lock()


def stored_advice(
    db: Database, plant_name: str, at: datetime, soc_kwh: float, pv_kw: float
) -> dict[str, Any]:
    """Return the setpoint of the period that holds `at`, and the revision that it follows."""
    registration = plants.require(db, plant_name)
    plant, day = registration.plant, local_day(registration.plant, at)
    lineage = nominations.lineage(db, plant_name, day)
    lineage = lineage or [require_binding(db, registration, day, at)]
    newest = [each for each in lineage if (known_since(each) or at) <= at][-1]
    conditions = conditions_of(plant, day, events_in_force(db, plant, day, day))
    pv = load_measurements(db, plant, "pv", day, day)
    earlier_kw = pv_so_far(conditions.plant, day, pv, at)
    advice = advise(conditions, _stretch_of(db, newest), at, soc_kwh, pv_kw, earlier_kw)
    followed = {"revision": newest.revision.number, "kind": newest.revision.kind}
    return {"plant": plant_name, **followed, **advice.as_json()}


def _stretch_of(db: Database, published: Published) -> Stretch:
    """Load a revision once, so that its controller is built once. Stored ones never change."""
    key = db.url, published.key, published.revision.published_at
    with _kept_lock:
        stretch = _kept.pop(key, None) or replace(load_stretch(db, published), first_period=0)
        _kept[key] = stretch
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]  # the one that was used longest ago
    return stretch
