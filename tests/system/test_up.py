"""The life of one `capfirm up --demo`. The last test stops it."""

from datetime import date

import httpx
import psutil
import pytest

from capfirm.local.stack import free_port
from capfirm.plant.days import ONE_DAY, days_between
from capfirm.store.embedded import embedded_server
from tests.system.stacks import as_user_of, capfirm, is_alive, query, running_up, wait_for

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with running_up(tmp_path_factory.mktemp("demo"), "--demo") as running:
        yield running


def descendants(stack):
    return psutil.Process(stack.process.pid).children(recursive=True)


def scheduler_of(stack):
    children = psutil.Process(stack.process.pid).children()
    return next(child for child in children if "scheduler" in " ".join(child.cmdline()))


def test_the_demo_backfills_its_past_week(demo):
    demo.wait_for_output("The past week is nominated and settled")
    assert demo.final_states("capfirm_demo_backfill", "manual") == ["success"]
    assert demo.final_states("capfirm_demo-island_backfill", "manual") == ["success"]
    assert len(query(demo.env, "SELECT DISTINCT delivery_day FROM capfirm.nominations")) >= 8
    assert query(demo.env, "SELECT * FROM capfirm.settlements")


def test_it_listens_on_loopback_only_and_asks_for_the_password(demo):
    ours = {process.pid for process in descendants(demo)}
    listening = {
        f"http://{found.laddr.ip}:{found.laddr.port}"
        for found in psutil.net_connections()
        if found.pid in ours and found.status == psutil.CONN_LISTEN
    }
    assert listening == {demo.url}
    assert httpx.get(f"{demo.url}/api/v2/dags", trust_env=False, timeout=120).status_code == 401
    greeting = demo.output_file.read_text()
    assert demo.url in greeting
    assert str(demo.home / "airflow" / "password.json") in greeting
    for log_file in [demo.output_file, *demo.home.rglob("*.log")]:
        assert demo.password not in log_file.read_text(errors="replace")


def test_a_second_up_names_the_first(demo):
    second = capfirm(demo.env, "up", "--port", free_port(), check=False)
    assert second.returncode == 1
    assert f"already running for {demo.home} at {demo.url}" in second.stderr


def test_a_broken_plant_file_shows_in_the_ui_beside_the_other_plants(demo):
    (demo.home / "plants" / "broken.toml").write_text("name = ")
    (error,) = wait_for(lambda: list(demo.airflow.every("importErrors", "import_errors")), "it")
    assert "broken.toml" in error["stack_trace"]
    assert not demo.airflow.call("GET", "dags/capfirm_demo_nominate")["is_stale"]


def backfill_with_a_fault(stack, first, last, fault):
    """Causes the fault once a month has begun. Each day must end with one whole nomination.

    The first day goes through the daily DAG, and the others through the backfill DAG.
    """
    daily = {"logical_date": None, "conf": {"delivery_day": str(first)}}
    months = {
        "logical_date": None,
        "conf": {"first_day": str(first + ONE_DAY), "last_day": str(last)},
    }
    stack.airflow.call("POST", "dags/capfirm_demo_backfill/dagRuns", json=months)
    stack.airflow.call("POST", "dags/capfirm_demo_nominate/dagRuns", json=daily)
    begun = "SELECT id FROM capfirm.nomination WHERE delivery_day = %s"
    wait_for(lambda: query(stack.env, begun, first + ONE_DAY), "a day")
    fault()
    assert set(stack.final_states("capfirm_demo_backfill", "manual")) == {"success"}
    stack.final_states("capfirm_demo_nominate", "manual")
    statement = """
        SELECT delivery_day, revision, count(*) AS periods FROM capfirm.nominations
        WHERE plant = 'demo' AND delivery_day BETWEEN %s AND %s GROUP BY 1, 2 ORDER BY 1"""
    expected = [(day, 1, 96) for day in days_between(first, last)]
    assert query(stack.env, statement, first, last) == expected


def test_runs_survive_a_crash_of_postgres(demo):
    def crash():
        with as_user_of(demo.env), embedded_server() as server:
            server.stop("immediate")

    backfill_with_a_fault(demo, date(2012, 2, 1), date(2012, 2, 14), crash)


def test_runs_survive_kill_9_of_the_scheduler(demo):
    backfill_with_a_fault(
        demo, date(2012, 2, 15), date(2012, 2, 28), lambda: scheduler_of(demo).kill()
    )
    demo.wait_for_output("The scheduler ended (exit code -9)")


def test_sigterm_stops_everything(demo):
    processes = descendants(demo)
    demo.process.terminate()
    assert demo.process.wait(180) == 0
    wait_for(lambda: not any(map(is_alive, processes)), "every process to end", 60)
    assert not (demo.home / "postgres" / "data" / "postmaster.pid").exists()
    assert "Traceback" not in demo.output_file.read_text()
