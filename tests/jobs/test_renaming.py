"""Renaming and removing a plant, beside another that must not notice."""

from datetime import date

import pytest

from capfirm.errors import PlantFileError, StoreError
from capfirm.home import inbox
from capfirm.jobs.collect import collect
from capfirm.jobs.context import context_named, register
from capfirm.jobs.events import cancel_event
from capfirm.jobs.nominate import nominate
from capfirm.jobs.renaming import remove_plant, rename_plant
from capfirm.jobs.settle import settle, settle_outstanding
from capfirm.jobs.terms import reprice
from capfirm.jobs.withdraw import withdraw
from capfirm.queries.plant_files import fleet_names
from tests.jobs.operating import count, measured_pv, row_counts, write_plant, write_series
from tests.jobs.test_events import DAY, nominated_kw, tell
from tests.stateful.guarantees import stored_rows

PAST = date(2012, 3, 5)


def operate(db, folder, clock, name):
    """Register a plant, and give it rows in most tables."""
    context = register(db, write_plant(folder, name), clock)
    write_series(inbox(name) / "pv" / "history.csv", measured_pv("2012-02-25", "2012-03-08"))
    collect(context)
    cancel_event(context, tell(context, "pv", "09:00", "10:00", share="0").id, "operator")
    nominate(context, DAY)
    nominate(context, PAST)
    settle(context, PAST)
    reprice(db, context.plant.with_settings(contract={"deadband_kw": 1}), [PAST], clock())
    settle(context, PAST)
    return context


def test_a_renamed_plant_goes_on_as_if_nothing_had_happened(db, tmp_path, clock):
    operate(db, tmp_path, clock, "other")
    others = stored_rows(db)
    before_kw = nominated_kw(operate(db, tmp_path, clock, "golden"))

    rename_plant(db, "golden", "silver")

    context = context_named(db, "silver", clock)
    counts = row_counts(db)
    collect(context)
    assert not nominate(context, DAY).added
    settle(context, PAST)
    assert (row_counts(db), nominated_kw(context)) == (counts, before_kw)
    assert others <= stored_rows(db)
    assert fleet_names(db) == ["other", "silver"]
    assert 'name = "silver"' in (tmp_path / "golden.toml").read_text()
    with pytest.raises(StoreError, match="append-only"):
        db.run("DELETE FROM capfirm.event_cancellation")

    write_series(inbox("golden") / "pv" / "history.csv", 0.9 * measured_pv(PAST))
    collect(context)
    assert settle_outstanding(context) == [PAST]
    withdraw(context, "history.csv")
    assert count(db, "measurements WHERE plant = 'silver'") == 0
    assert register(db, write_plant(tmp_path / "capfirm home"), clock).reread().fallbacks == ()
    assert not inbox("golden").exists()


def test_a_plant_can_take_its_old_name_back(new_context, db):
    write_series(inbox("golden") / "pv" / "a.csv", measured_pv(PAST))

    rename_plant(db, "golden", "silver")
    rename_plant(db, "silver", "bronze")
    rename_plant(db, "bronze", "golden")

    assert inbox("silver").readlink().name == "golden"
    assert (inbox("golden") / "pv" / "a.csv").exists()
    assert (fleet_names(db), new_context.reread().plant) == (["golden"], new_context.plant)


def test_a_name_that_is_taken_is_refused(new_context, db, tmp_path, clock):
    register(db, write_plant(tmp_path, "other"), clock)

    with pytest.raises(PlantFileError, match="other exists"):
        rename_plant(db, "golden", "other")


def test_removing_a_plant_leaves_just_the_rows_of_the_others(db, tmp_path, clock):
    operate(db, tmp_path, clock, "other")
    others, counts = stored_rows(db), row_counts(db)
    operate(db, tmp_path, clock, "golden")

    remove_plant(db, "golden")

    assert (stored_rows(db), row_counts(db), fleet_names(db)) == (others, counts, ["other"])
    assert (tmp_path / "golden.toml").exists()
    with pytest.raises(StoreError, match="append-only"):
        db.run("DELETE FROM capfirm.event_cancellation")
