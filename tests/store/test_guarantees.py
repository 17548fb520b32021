"""What the database holds to by itself, whatever a client sends."""

from datetime import date, timedelta

import numpy as np
import pytest

from capfirm.errors import InadmissibleError, StoreError
from capfirm.planning.plan import Plan
from capfirm.plant.conditions import conditions_of
from capfirm.plant.days import deadline
from capfirm.scenarios.scenario_set import ScenarioSet
from capfirm.store import nominations, plans, plants
from tests.plants import make_plant

PLANT, DAY = make_plant(), date(2019, 2, 12)
DUE, SECOND = deadline(PLANT, DAY), timedelta(seconds=1)


@pytest.fixture
def db(db):
    plants.register(db, PLANT, DUE - timedelta(days=1))
    plants.start_service(db, PLANT.name, DUE - timedelta(days=1))
    return db


def save(db, energy_kwh, scenario_key=None):
    plan = Plan(np.array(energy_kwh, float), "none", None, None, 0)
    return plans.save_plan(db, conditions_of(PLANT, DAY), DUE, scenario_key, plan)


def save_scenarios(db, method, planned_at):
    scenarios = ScenarioSet(np.zeros((1, 96)), np.ones(1), method, "", 0, planned_at)
    return plans.save_scenarios(db, PLANT, DAY, DUE, scenarios, "inputs")


def test_a_plan_on_the_ramp_limit_is_stored(db):
    plan = plans.load_plan(db, save(db, [0] * 95 + [2.5])).plan

    assert plan.nominations_kwh[-1] == 2.5


@pytest.mark.parametrize(
    ("energy_kwh", "cause"),
    [
        ([0] * 95 + [2.500001], "period 96 breaks the ramp"),
        ([-0.000001] * 96, "period 1 is out of bounds"),
        ([500.000001] * 96, "period 1 is out of bounds"),
        ([np.nan] * 96, "period 1 is out of bounds"),
    ],
)
def test_an_inadmissible_plan_is_refused(db, energy_kwh, cause):
    with pytest.raises(InadmissibleError, match=cause):
        save(db, energy_kwh)


def test_a_part_of_a_day_is_refused(db):
    with pytest.raises(StoreError, match="whole_day"):
        save(db, [0] * 95)


def test_scenarios_planned_after_the_deadline_are_refused(db):
    with pytest.raises(StoreError, match="no_look_ahead"):
        save_scenarios(db, "history", DUE + SECOND)


def test_hindsight_cannot_be_live(db):
    plan_key = save(db, [0] * 96, save_scenarios(db, "ideal", DUE))

    with pytest.raises(StoreError, match="hindsight"):
        nominations.add_revision(db, PLANT.name, DAY, plan_key, DUE)


def test_the_database_decides_what_is_late(db):
    nominations.add_revision(db, PLANT.name, DAY, save(db, [1] * 96), DUE)
    late = {"plan_id": save(db, [2] * 96), "published_at": DUE + SECOND}

    row = db.insert(
        "nomination", "kind", "revision", plant=PLANT.name, delivery_day=DAY, kind="live", **late
    )

    assert (row.kind, row.revision) == ("late", 2)
    assert db.run("SELECT DISTINCT energy_kwh, power_kw FROM capfirm.nominations") == [(1, 4)]


@pytest.mark.parametrize("table", ["nomination", "plan", "measurement", "settlement"])
def test_what_was_stored_cannot_be_changed(db, table):
    for statement in ("UPDATE {} SET plant = plant", "DELETE FROM {}", "TRUNCATE {} CASCADE"):
        with pytest.raises(StoreError, match="append-only"):
            db.run(statement.format(f"capfirm.{table}"))
