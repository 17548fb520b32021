"""What each release made public, and what it stored, has to keep working."""

import gzip
import json
import pickle
import subprocess
from collections import Counter
from datetime import UTC, date, datetime
from pathlib import Path

import pytest
from pydantic import ValidationError

from capfirm import __version__, demo_plant
from capfirm.jobs.context import context_named, register
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import settle
from capfirm.jobs.watchdog import catch_up, watch
from capfirm.plant.days import wall_clock
from capfirm.queries.records import day_records
from capfirm.reports.statement import write_statement
from capfirm.store.clients import client_for
from capfirm.store.database import open_database
from tests.jobs.operating import Clock, alert_kinds, measured_pv, row_counts, write_plant
from tests.releases.snapshot import (
    ISLAND_ENDS_AT,
    WINDOW,
    migration_digests,
    public_names,
    view_rows,
    write_island,
)

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/public.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_this_version_is_recorded():
    assert __version__ in [release.name for release in RELEASES]


@each_release
def test_public_names_stay_and_migrations_are_not_edited(release):
    public = json.loads((release / "public.json").read_text())

    assert set(public["names"]) - public_names() == set()
    assert public["migrations"].items() <= migration_digests().items()


@each_release
def test_a_dump_opens_whole_and_can_be_worked_on(release, database_url, tmp_path):
    restore(release, database_url)
    views = json.loads(gzip.decompress((release / "views.json.gz").read_bytes()))

    with open_database() as db:
        for view, released in views.items():
            columns = list(released[0])
            assert tally(view_rows(db, view), columns) == tally(released, columns), view
        records = day_records(db, "golden", date(2012, 3, 8), date(2012, 3, 11), wall_clock())
        context = context_named(db, "golden")
        nominate(context, date(2012, 3, 7))
        settled = settle(context, date(2012, 3, 7))

    assert list(settled.evaluation.pv_kw) == list(measured_pv("2012-03-07"))
    assert [record.state for record in records] == ["backfill", "none", "on_time", "missed"]
    live = records[2]
    assert (live.scenarios.method, live.scenarios.pv_kw.shape) == ("forecast", (4, 96))
    assert (live.settlement.billed_basis, live.settlement_revision) == ("metered", 2)
    (billed,) = [row for row in views["monthly_settlements"] if row["basis"] == "metered"]
    assert float(live.settlement.accounts["metered"].total.net_eur) == billed["net_eur"]
    assert "missed" in write_statement(records, tmp_path).read_text().lower()


@each_release
def test_an_upgrade_adds_no_revision_and_repeats_no_alert(release, database_url, tmp_path):
    restore(release, database_url)
    live_day, clock = date(2012, 3, 10), Clock(datetime(2012, 3, 9, 21, 20, tzinfo=UTC))

    with open_database() as db:
        before, old_alerts = row_counts(db), alert_kinds(db)
        context = register(db, write_plant(tmp_path, extra=WINDOW), clock)
        watch(clock)
        assert nominate(context, live_day).note == "Nothing changed."
        clock.advance(hours=39)
        watch(clock)
        catch_up(clock)
        nominate(context, date(2012, 3, 8), "ideal")
        settle(context, live_day)
        after, alerts = row_counts(db), alert_kinds(db)

    for table in ("nomination", "evaluation", "settlement", "settlement_change"):
        assert after[table] == before[table], table
    assert alerts == [*old_alerts, "missed"]  # no watchdog had run since 11 March was missed


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)  # 0.1.0 had no gates
def test_gates_events_and_deliveries_stand_after_an_upgrade(release, database_url, tmp_path):
    restore(release, database_url)
    day, clock = date(2012, 3, 10), Clock(ISLAND_ENDS_AT)

    with open_database() as db:
        before = row_counts(db)
        context = register(db, write_island(tmp_path), clock)
        watch(clock)
        catch_up(clock)
        settled = settle(context, day)
        records = day_records(db, "island", day, date(2012, 3, 11), clock())
        after = row_counts(db)

    for table in ("nomination", "evaluation", "settlement_change", "delivery_attempt", "alert"):
        assert after[table] == before[table], table
    assert list(settled.evaluation.pv_kw) == list(measured_pv(day))  # not the withdrawn file's
    assert records[1].revisions[-1].reason == "Shut down"
    assert "gate" in write_statement(records, tmp_path).read_text().lower()


def restore(release, database_url):
    subprocess.run(
        [client_for("psql", database_url), "-Xq", "-v", "ON_ERROR_STOP=1", database_url],
        input=gzip.decompress((release / "dump.sql.gz").read_bytes()),
        check=True,
    )


def tally(rows, columns):
    return Counter(json.dumps([row[column] for column in columns], sort_keys=True) for row in rows)


def test_a_wrong_setting_is_still_caught_as_the_first_release_raised_it():
    with pytest.raises(ValidationError, match="charge_kw") as caught:
        demo_plant().with_settings(battery={"charge_kw": -1})

    assert caught.value.errors()[0]["loc"] == ("battery", "charge_kw")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
