"""The life of one `capfirm up --demo`. The last test stops it."""

from datetime import date

import httpx
import psutil
import pytest

from capfirm.local.backfill import Backfill
from capfirm.local.stack import free_port
from capfirm.plant.days import days_between, wall_clock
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
    runs = demo.airflow.every("dags/capfirm_demo_settle/dagRuns", "dag_runs", state="success")
    assert len({run["partition_key"] for run in runs}) >= 7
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
    """Causes the fault once the runs have begun. Each day must end with one whole nomination."""
    backfill = Backfill(stack.airflow, "capfirm_demo_nominate", first, last)
    tasks = "dags/capfirm_demo_nominate/dagRuns/~/taskInstances"
    begun = {"start_date_gte": wall_clock().isoformat(), "run_id_prefix_pattern": "backfill"}
    backfill.start()
    wait_for(lambda: list(stack.airflow.every(tasks, "task_instances", **begun)), "a task")
    fault()
    wait_for(lambda: not backfill.count_unfinished(), "the runs to end")
    statement = """
        SELECT delivery_day, revision, count(*) AS periods FROM capfirm.nominations
        WHERE delivery_day BETWEEN %s AND %s GROUP BY 1, 2 ORDER BY 1"""
    expected = [(day, 1, 96) for day in days_between(first, last)]
    assert query(stack.env, statement, first, last) == expected


def test_runs_survive_a_crash_of_postgres(demo):
    def crash():
        with as_user_of(demo.env), embedded_server() as server:
            server.stop("immediate")

    backfill_with_a_fault(demo, date(2012, 2, 1), date(2012, 2, 4), crash)


def test_runs_survive_kill_9_of_the_scheduler(demo):
    backfill_with_a_fault(
        demo, date(2012, 2, 5), date(2012, 2, 8), lambda: scheduler_of(demo).kill()
    )
    demo.wait_for_output("The scheduler ended (exit code -9)")


def test_sigterm_stops_everything(demo):
    processes = descendants(demo)
    demo.process.terminate()
    assert demo.process.wait(180) == 0
    wait_for(lambda: not any(map(is_alive, processes)), "every process to end", 60)
    assert not (demo.home / "postgres" / "data" / "postmaster.pid").exists()
    assert "Traceback" not in demo.output_file.read_text()
