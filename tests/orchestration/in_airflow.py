"""Runs in a process of its own, because importing Airflow takes over logging and settings."""

import os
import time
from contextlib import ExitStack
from datetime import timedelta
from unittest.mock import patch

from capfirm.home import shipped_folder


def start(environment):
    os.environ.update(environment)
    from airflow.utils.db import initdb

    initdb()


def _bag():
    from airflow.dag_processing.dagbag import BundleDagBag

    folder = shipped_folder("dags")
    return BundleDagBag(dag_folder=folder, bundle_path=folder, bundle_name="capfirm")


def parse(environment):
    with patch.dict(os.environ, environment):
        bag = _bag()
    schedules = {name: dag.timetable for name, dag in bag.dags.items()}
    summaries = {name: getattr(days, "summary", None) for name, days in schedules.items()}
    return summaries, bag.import_errors


def public_names(environment):
    with patch.dict(os.environ, environment):
        dags = _bag().dags
    return {*dags, *(f"{name} {parameter}" for name in dags for parameter in dags[name].params)}


def set_paused(environment, dag_id, is_paused):
    from airflow.models import DagModel
    from airflow.utils.session import create_session

    with patch.dict(os.environ, environment), create_session() as session:
        session.get(DagModel, dag_id).is_paused = is_paused


def add_connection(environment, connection_id, password):
    from airflow.models import Connection
    from airflow.utils.session import create_session

    with patch.dict(os.environ, environment), create_session() as session:
        session.add(Connection(connection_id, conn_type="http", password=password))


def run(environment, dag_id, conf, *, broken=None, hanging=None, logical_date=None):
    """The states of the run and of its tasks, and how often each task was tried."""
    with patch.dict(os.environ, environment), ExitStack() as faults:
        dag = _bag().dags[dag_id]
        for task in dag.tasks:
            task.retry_delay = timedelta(0)
        if broken:
            faults.enter_context(patch(broken, side_effect=RuntimeError("broken for a test")))
        if hanging:
            faults.enter_context(patch(hanging, side_effect=lambda *_: time.sleep(600)))
            faults.enter_context(
                patch("capfirm.orchestration.runs.TASK_TIMEOUT", timedelta(seconds=0.2))
            )
        dag_run = dag.test(run_conf=conf, logical_date=logical_date)
    tasks = dag_run.get_task_instances()
    named = {task.rendered_map_index or task.task_id: task for task in tasks}
    states = {name: str(task.state) for name, task in named.items()}
    tries = {name: task.try_number for name, task in named.items()}
    return {"run": str(dag_run.state), **states}, tries
