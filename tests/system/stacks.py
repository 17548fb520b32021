"""Runs the real `capfirm` command for system tests."""

import os
import subprocess
import sysconfig
import time
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from unittest.mock import patch

import psutil

from capfirm.local import settings
from capfirm.local.client import Airflow
from capfirm.local.stack import free_port
from capfirm.store.database import open_database

CAPFIRM = Path(sysconfig.get_path("scripts")) / "capfirm"
PATIENCE_S = 900


def wait_for(condition, what, patience_s=PATIENCE_S):
    """The condition's first true value."""
    give_up_at = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < give_up_at, f"Waited {patience_s} s for {what}"
        time.sleep(0.5)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def environment(home):
    """As a user's shell would be, with the installation's programs not on the PATH."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("CAPFIRM_", "AIRFLOW"))}
    path = [folder for folder in os.get_exec_path() if Path(folder) != CAPFIRM.parent]
    return {
        **inherited,
        "PATH": os.pathsep.join(path),
        "CAPFIRM_HOME": str(home),
        "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "10",
    }


def capfirm(env, *arguments, check=True):
    command = [CAPFIRM, *map(str, arguments)]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=2 * PATIENCE_S)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def as_user_of(env):
    return patch.dict(os.environ, env, clear=True)


def query(env, statement, *parameters):
    """Rows from the database that `capfirm` would use in this environment."""
    with as_user_of(env), open_database() as db:
        return db.run(statement, parameters)


@dataclass
class Stack:
    url: str
    username: str
    password: str
    env: dict
    process: subprocess.Popen
    output_file: Path

    @property
    def home(self):
        return Path(self.env["CAPFIRM_HOME"])

    @cached_property
    def airflow(self):
        return Airflow(self.url, self.username, self.password)

    def runs(self, dag_id, run_type):
        every = self.airflow.every("dags/~/dagRuns", "dag_runs", dag_id_pattern=dag_id)
        return [run for run in every if run["run_type"] == run_type]

    def wait_for_dag(self, dag_id):
        airflow, named = self.airflow, {"dag_id_pattern": dag_id}
        wait_for(lambda: airflow.call("GET", "dags", params=named)["dags"], dag_id)

    def trigger(self, dag_id, **parameters):
        self.wait_for_dag(dag_id)
        request = {"logical_date": None, "conf": parameters}
        self.airflow.call("POST", f"dags/{dag_id}/dagRuns", json=request)

    def start_airflows_backfill(self, dag_id, first, last, **conf):
        self.wait_for_dag(dag_id)
        days = {"from_date": f"{first}T00:00:00Z", "to_date": f"{last}T00:00:00Z"}
        request = {
            "dag_id": dag_id,
            **days,
            "dag_run_conf": conf,
            "reprocess_behavior": "completed",
        }
        self.airflow.call("POST", "backfills", json=request)

    def final_states(self, dag_id, run_type):
        """The states of these runs, once there are some and all have ended."""

        def ended():
            states = [run["state"] for run in self.runs(dag_id, run_type)]
            return set(states) <= {"success", "failed"} and states

        return wait_for(ended, f"the runs of {dag_id} to end")

    def wait_for_output(self, text):
        def said():
            output = self.output_file.read_text()
            assert self.process.poll() is None, output
            assert "Warning: The past week" not in output, output
            return text in output

        wait_for(said, f"`capfirm up` to say {text!r}")


@contextmanager
def running_up(folder, *arguments, **variables):
    env, port = environment(folder / "capfirm home") | variables, free_port()
    output_file = folder / "up.txt"
    with output_file.open("w") as output:
        command = [CAPFIRM, "up", "--port", str(port), *arguments]
        process = subprocess.Popen(command, env=env, stdout=output, stderr=output)
    try:
        stack = Stack(f"http://127.0.0.1:{port}", settings.USERNAME, "", env, process, output_file)
        stack.wait_for_output("Airflow is ready")
        with as_user_of(env):
            stack.password = settings.password()
        yield stack
    finally:
        process.terminate()
        try:
            process.wait(180)
        finally:
            process.kill()
