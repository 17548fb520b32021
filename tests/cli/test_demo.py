from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest

from capfirm import demo
from capfirm.home import plants_folder
from capfirm.jobs.context import context_named
from capfirm.jobs.demo import install_demo
from capfirm.jobs.demo_day import run_as_live
from capfirm.plant.file import load_plant
from capfirm.store.database import open_database
from capfirm.store.events import all_events
from capfirm.store.nominations import published
from tests.jobs.operating import row_counts

EXAMPLE = Path(__file__).parents[2] / "examples" / "island-evening-peak.toml"


@pytest.mark.system  # a week with three gates a day
def test_the_island_demo_delivers_each_gate_and_a_second_run_changes_nothing(capfirm, home):
    with open_database() as db:
        first = capfirm("demo", "island")
        before = row_counts(db)
        second = capfirm("demo", "island")

        assert (first.code, second.code) == (0, 0)
        assert row_counts(db) == before
    assert len(list((plants_folder() / "delivered").glob("demo-island_201206*_v[1-4].csv"))) == 28
    for shown in ("What the gates earned", "curtailment", "Invented", "Delivered: 28 schedules"):
        assert shown in first.out
    assert "Fallback" not in first.out
    assert capfirm("status", "--check").code == 0


def test_the_island_demo_gets_one_order_however_often_it_is_brought_up(database_url):
    for day in (10, 11):
        now = datetime(2027, 2, day, 19, tzinfo=UTC)
        install_demo(True, lambda now=now: now, demo.ISLAND)

    with open_database() as db:
        [order] = all_events(db, demo.ISLAND)
        [destination] = context_named(db, demo.ISLAND).plant.delivery
    assert order.known_at < order.start == datetime(2027, 2, 8, 21, tzinfo=UTC)
    assert Path(destination.to).is_dir()


@pytest.mark.system  # four plans and a settlement
def test_a_day_on_the_simulated_clock_leaves_the_present_deadlines_and_gates_alone(database_url):
    now, today = datetime(2027, 2, 10, 19, tzinfo=UTC), date(2027, 2, 10)
    install_demo(False, lambda: now, demo.ISLAND)
    path = plants_folder() / f"{demo.ISLAND}.toml"
    path.write_text(path.read_text().partition("[[delivery]]")[0] + "[scenarios]\ncount = 2\n")
    days = [today + timedelta(days=ahead) for ahead in (-5, 0, 1, 150)]

    with open_database() as db:
        context = context_named(db, demo.ISLAND, lambda: now)
        before = context.registration()
        run_as_live(context, demo.ISLAND_FIRST_DAY)
        after = context.registration()
        revisions = published(db, demo.ISLAND, demo.ISLAND_FIRST_DAY)

    assert [each.revision.kind for each in revisions] == ["live"] * 4
    for day in days:
        assert after.deadlines.of(day) == before.deadlines.of(day)
        assert after.gates(day) == before.gates(day)


def test_a_demo_leaves_a_plant_of_the_same_name_alone(capfirm, database_url):
    capfirm("init", demo.ISLAND)
    result = capfirm("demo", "island")
    assert result.code == 1
    assert "A plant of your own is named 'demo-island'" in result.err


def test_init_scales_the_islands_sizes_but_not_its_prices(capfirm, database_url):
    assert capfirm("init", "reef", "--contract", "island", "--capacity-kwp", 200).code == 0

    plant = load_plant(plants_folder() / "reef.toml")
    contract, [peak] = plant.contract, plant.contract.windows
    assert (plant.battery.capacity_kwh, plant.battery.wear_eur_per_kwh) == (100, 0.02)
    assert (contract.export_limit_kw, contract.ramp_kw_per_period) == (200, 15)
    assert (peak.min_nomination_kw, peak.price_eur_per_kwh) == (40, 0.3)
    assert (len(contract.gates), plant.delivery) == (3, ())


def test_init_raises_the_papers_penalty_for_a_smaller_plant(capfirm, database_url):
    capfirm("init", "reef", "--capacity-kwp", 200)
    contract = load_plant(plants_folder() / "reef.toml").contract
    assert (contract.deadband_kw, contract.penalty.eur_per_kwh2) == (10, 0.045)


def test_the_island_demo_has_the_examples_terms_with_gates():
    island, example = load_plant(demo.ISLAND_FILE), load_plant(EXAMPLE)
    assert island.battery == example.battery
    assert island.with_settings(contract={"gates": []}).contract == example.contract
