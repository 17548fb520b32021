"""The DAGs, run by `dag.test()` against a real Postgres."""

import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, date, datetime

import pytest

from capfirm.home import plants_folder
from capfirm.jobs.collect import collect
from capfirm.jobs.context import open_context, register, register_draft
from capfirm.local.settings import airflow_environment
from capfirm.plant.days import ONE_DAY, local_day, periods, wall_clock
from capfirm.plant.deadlines import Deadlines
from capfirm.plant.file import load_plant
from tests.jobs.receivers import http_server
from tests.orchestration import in_airflow
from tests.orchestration.sites import write_plant
from tests.releases.snapshot import write_island
from tests.releases.test_releases import RELEASES

DAY = date(2024, 6, 20)
MEASURED = (date(2024, 6, 1), DAY)
NOMINATE, SETTLE = "capfirm_roof_nominate", "capfirm_roof_settle"
BACKFILL = "capfirm_roof_backfill"


@pytest.fixture(scope="module")
def airflow_process(postgres, tmp_path_factory):
    postgres.ensure_database("airflow")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CAPFIRM_HOME", str(tmp_path_factory.mktemp("airflow")))
        environment = airflow_environment(postgres.url("airflow"), port=0)
    environment["AIRFLOW__LOGGING__LOGGING_LEVEL"] = "WARNING"
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, in_airflow.start, (environment,)) as process:
        yield process


@pytest.fixture
def call(airflow_process, db):
    ours = {name: os.environ[name] for name in ("CAPFIRM_HOME", "CAPFIRM_DATABASE_URL")}
    return lambda function, *given, **named: airflow_process.submit(
        function, ours, *given, **named
    ).result()


@pytest.fixture
def plant_file(home):
    return write_plant(plants_folder(), "roof", measured=MEASURED)


def revisions(db):
    return db.run("SELECT * FROM capfirm.nomination_revisions")


def test_a_day_is_nominated_and_settled(call, db, plant_file):
    states, _ = call(in_airflow.run, NOMINATE, {"delivery_day": str(DAY)})
    assert states == {
        **dict.fromkeys(["run", "ingest", "scenarios", "solve", "publish", "deliver"], "success"),
        "flag_failure": "skipped",
    }
    rows = db.run("SELECT * FROM capfirm.nominations ORDER BY period_start")
    assert [row.period_start for row in rows] == list(periods(load_plant(plant_file), DAY))
    assert {(row.delivery_day, row.kind, row.degraded) for row in rows} == {
        (DAY, "backfill", False)
    }
    assert sum(row.energy_kwh for row in rows) > 500

    states, _ = call(in_airflow.run, SETTLE, {}, logical_date=datetime(2024, 6, 20, tzinfo=UTC))
    assert (states["run"], states["account"]) == ("success", "success")
    settled = db.run("SELECT * FROM capfirm.settlements WHERE delivery_day = %s", [DAY])
    net_eur = {row.basis: row.net_eur for row in settled}
    assert 0 < net_eur["ideal"] <= net_eur["oracle"]


def test_a_backfill_has_a_task_for_each_month_and_a_bad_day_fails_only_its_own(
    call, db, plant_file
):
    days = {"first_day": "2024-05-31", "last_day": "2024-06-02", "scenario_method": "ideal"}

    states, tries = call(in_airflow.run, BACKFILL, days)

    assert states == {
        "run": "failed",
        "ingest": "success",
        "2024-05-31 to 2024-05-31": "failed",
        "2024-06-01 to 2024-06-02": "success",
    }
    assert set(tries.values()) == {1}
    settled = db.run("SELECT delivery_day FROM capfirm.settlements WHERE billed ORDER BY 1")
    assert [row.delivery_day.day for row in settled] == [1, 2]


def test_a_backfill_gives_up_on_a_step_that_hangs(call, db, plant_file):
    days = {"first_day": "2024-06-19", "last_day": "2024-06-20"}
    plant_file.write_text(plant_file.read_text() + "[solver]\ntime_limit_s = 0.01\n")

    states, tries = call(in_airflow.run, BACKFILL, days, hanging="capfirm.jobs.nominate.draw")

    assert (states["run"], tries["2024-06-19 to 2024-06-20"]) == ("failed", 1)


def test_a_day_without_measurements_is_postponed_and_no_failure(call, db, plant_file):
    states, _ = call(in_airflow.run, SETTLE, {})
    assert (states["run"], states["account"]) == ("success", "skipped")
    assert not db.run("SELECT * FROM capfirm.settlements")


def test_failed_and_hung_inputs_fail_the_run_but_not_the_nomination(call, db, plant_file):
    plant = load_plant(plant_file)
    day = Deadlines(plant).next_open_day(wall_clock()) + ONE_DAY  # its deadline is not near
    states, tries = call(
        in_airflow.run,
        NOMINATE,
        {"delivery_day": str(day)},
        broken="capfirm.jobs.collect.collect",
        hanging="capfirm.jobs.nominate.draw",
    )
    assert [states[name] for name in ("run", "ingest", "scenarios")] == ["failed"] * 3
    assert (tries["ingest"], tries["scenarios"], states["publish"]) == (3, 3, "success")
    (revision,) = revisions(db)
    assert (revision.delivery_day, revision.kind, revision.binding) == (day, "live", True)
    assert revision.step_downs


def test_a_live_day_is_delivered_with_an_airflow_connection(call, db, home):
    with http_server() as grid:
        more = f'[[delivery]]\nto = "{grid.url}"\nconnection = "grid"\n'
        plant = load_plant(write_plant(plants_folder(), "roof", more=more))
        day = Deadlines(plant).next_open_day(wall_clock()) + ONE_DAY
        call(in_airflow.add_connection, "grid", "s3cret")
        grid.status = 503
        states, tries = call(in_airflow.run, NOMINATE, {"delivery_day": str(day)})
        assert [states[name] for name in ("publish", "deliver", "run")] == [
            "success",
            "failed",
            "failed",
        ]
        grid.status = 200
        call(in_airflow.run, "capfirm_watchdog", {})

    outcomes = db.run("SELECT outcome FROM capfirm.delivery_attempts ORDER BY number")
    assert [row.outcome for row in outcomes] == tries["deliver"] * ["failed"] + ["delivered"]
    assert {request.headers["Authorization"] for request in grid.requests} == {"Bearer s3cret"}


def test_hindsight_for_an_unmeasured_day_is_refused_and_publishes_nothing(call, db, plant_file):
    states, tries = call(in_airflow.run, NOMINATE, {"scenario_method": "ideal"})
    assert (states["run"], states["scenarios"], states["publish"]) == (
        "failed",
        "failed",
        "skipped",
    )
    assert tries["scenarios"] == 1
    assert not revisions(db)


def test_a_run_after_the_deadline_fails(call, db, plant_file):
    with open_context("roof", clock=lambda: wall_clock() - 5 * ONE_DAY) as context:
        today = local_day(context.plant, wall_clock())
    states, tries = call(in_airflow.run, NOMINATE, {"delivery_day": str(today)})
    assert (states["run"], states["publish"], tries["publish"]) == ("failed", "failed", 1)
    assert [(row.kind, row.binding) for row in revisions(db)] == [("late", False)]


def test_broken_plant_files_are_shown_and_hide_no_plant(call, plant_file):
    once_good = write_plant(plants_folder(), "barn", deadline="11:30")
    with open_context("barn"):
        once_good.write_text(once_good.read_text().replace("latitude", "lattitude"))
    (plants_folder() / "never_good.toml").write_bytes(b"\xff\x00 = ")
    schedules, errors = call(in_airflow.parse)
    assert schedules == {
        "capfirm_barn_nominate": "09:30 Europe/Brussels",
        "capfirm_barn_settle": "06:00 Europe/Brussels",
        NOMINATE: "14:00 Europe/Brussels",
        SETTLE: "06:00 Europe/Brussels",
        "capfirm_barn_backfill": None,
        BACKFILL: None,
        "capfirm_catch_up": None,
        "capfirm_watchdog": None,
    }
    assert list(errors) == ["plant_files.py"]
    assert "lattitude" in errors["plant_files.py"]
    assert "never_good.toml" in errors["plant_files.py"]


def test_a_plant_in_service_keeps_its_dags_whatever_befalls_its_file(call, plant_file):
    deleted = write_plant(plants_folder(), "barn")
    with open_context("barn"), open_context("roof") as roof:
        collect(roof)
    deleted.unlink()
    plant_file.write_text(plant_file.read_text().replace("Europe/Brussels", "America/Martinique"))

    schedules, errors = call(in_airflow.parse)

    assert schedules[NOMINATE] == "14:00 Europe/Brussels"
    assert "capfirm_barn_nominate" in schedules
    assert "cannot change" in errors["plant_files.py"]
    assert "barn.toml" in errors["plant_files.py"]


def test_released_dag_ids_and_parameters_stay(call, db, tmp_path):
    register(db, write_island(tmp_path))
    names = call(in_airflow.public_names)

    assert "capfirm_island_settle delivery_day" in names
    for release in RELEASES[1:]:  # those of 0.1.0 were not recorded, and are among 0.2.0's
        assert set(json.loads((release / "public.json").read_text())["dags"]) <= names


def test_a_template_gets_its_dags_once_it_is_edited(call, db, tmp_path):
    text = write_plant(tmp_path, "roof").read_text()
    register_draft(db, "roof", text)
    assert NOMINATE not in call(in_airflow.parse)[0]

    (plants_folder() / "roof.toml").write_text(text.replace("Europe/Brussels", "Indian/Reunion"))

    assert call(in_airflow.parse)[0][NOMINATE] == "14:00 Indian/Reunion"


def test_the_fleet_dags_report_a_paused_dag(call, db, plant_file):
    call(in_airflow.run, SETTLE, {})  # registers the plant, and its DAGs in Airflow
    call(in_airflow.set_paused, NOMINATE, True)
    paused = "SELECT message FROM capfirm.alerts WHERE kind = 'paused' AND cleared_at IS NULL"

    states, _ = call(in_airflow.run, "capfirm_catch_up", {})

    assert states["run"] == "success"
    assert [NOMINATE in alert.message for alert in db.run(paused)] == [True]

    call(in_airflow.set_paused, NOMINATE, False)
    states, _ = call(in_airflow.run, "capfirm_watchdog", {})

    assert (states["run"], db.run(paused)) == ("success", [])
