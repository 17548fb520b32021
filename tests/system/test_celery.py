"""docker-compose.yml's own commands and settings, run as plain processes."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import pytest
import yaml

from capfirm.home import shipped_folder
from capfirm.local.client import Airflow
from capfirm.local.processes import Process
from capfirm.local.stack import free_port
from capfirm.store.clients import client_for
from capfirm.store.embedded import embedded_server
from tests.orchestration.sites import write_plant
from tests.system.backtests import assert_rows_equal_backtest
from tests.system.stacks import CAPFIRM, capfirm, environment, wait_for

pytestmark = pytest.mark.system

ROOT = Path(__file__).parents[2]


def compose_config(folder):
    shutil.copy(ROOT / "docker-compose.yml", folder)
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    env = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    return subprocess.run([*compose, "config"], cwd=folder, env=env, capture_output=True, text=True)


@pytest.fixture
def services(tmp_path):
    subprocess.run([sys.executable, ROOT / "docker" / "make_env.py"], cwd=tmp_path, check=True)
    config = compose_config(tmp_path)
    assert config.returncode == 0, config.stderr
    return yaml.safe_load(config.stdout.replace("$$", "$"))["services"]


def test_compose_has_no_default_password(tmp_path):
    (tmp_path / ".env").touch()
    config = compose_config(tmp_path)
    assert config.returncode != 0
    assert "make_env.py" in config.stderr


def test_every_service_is_checked_and_published_on_loopback_only(services):
    for service in services.values():
        assert service["healthcheck"]["test"]
        assert all("127.0.0.1" in str(port) for port in service.get("ports", []))


class Topology:
    """The services, with this machine's addresses and folders in place of the containers'."""

    def __init__(self, services, folder, postgres, cleanup):
        self.services, self.folder, self.cleanup = services, folder, cleanup
        self.api_port, self.redis_port = free_port(), free_port()
        socket_query = postgres.url("").partition("?")[2]
        self.local = {
            "api-server:8080": f"127.0.0.1:{self.api_port}",
            "127.0.0.1:8080": f"127.0.0.1:{self.api_port}",
            "redis:6379": f"127.0.0.1:{self.redis_port}",
            "postgres:5432/airflow": f"/airflow?{socket_query}",
            "postgres:5432/capfirm": f"/capfirm?{socket_query}",
            "postgresql://capfirm:": "postgresql://ordinary:",
            "/usr/src/capfirm/dags": str(shipped_folder("dags")),
        }
        self.started = []

    def localise(self, text):
        for theirs, ours in self.local.items():
            text = str(text).replace(theirs, ours)
        return text

    def env(self, service, container):
        own_folder = self.folder / container
        own_folder.mkdir(exist_ok=True)
        given = self.services[service]["environment"]
        return {
            **environment(self.folder / "capfirm home"),
            **{name: self.localise(value) for name, value in given.items()},
            "PATH": f"{CAPFIRM.parent}{os.pathsep}{os.environ['PATH']}",
            "AIRFLOW_HOME": str(own_folder),
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__API__PORT": str(self.api_port),
            "AIRFLOW__LOGGING__BASE_LOG_FOLDER": str(self.folder / "airflow-logs"),
            "no_proxy": "127.0.0.1",
        }

    def start(self, service, *more, container=None):
        name = container or service
        command = [*self.services[service]["command"], *map(str, more)]
        process = Process(name, command, self.env(service, name), self.folder / f"{name}.log")
        self.cleanup.callback(process.kill)
        self.started.append(process)
        return process

    def wait_for(self, condition, what):
        def ready():
            for process in self.started:
                assert process.exit_code is None, process.last_words(30)
            return condition()

        wait_for(ready, what)

    def passes_health_check(self, service):
        kind, *command = map(self.localise, self.services[service]["healthcheck"]["test"])
        env = self.env(service, service)
        return not subprocess.run(command, shell=kind == "CMD-SHELL", env=env).returncode


def test_two_celery_workers_backfill_what_the_backtest_gives(services, tmp_path):
    first, last = date(2024, 2, 27), date(2024, 4, 2)
    plant_file = write_plant(tmp_path, "fleet", measured=(date(2024, 2, 1), last))
    (tmp_path / "postgres").mkdir(mode=0o700)
    with ExitStack() as cleanup:
        postgres = cleanup.enter_context(embedded_server(tmp_path / "postgres"))
        create_databases(postgres, services["postgres"]["environment"])
        topology = Topology(services, tmp_path, postgres, cleanup)
        env = topology.env("worker", "worker")
        capfirm(env, "register", plant_file)

        on_loopback = ["--bind", "127.0.0.1", "--port", topology.redis_port]
        topology.start("redis", *on_loopback, "--dir", tmp_path)
        topology.start("api-server")
        topology.wait_for(Airflow(env["CAPFIRM_AIRFLOW_URL"]).health, "the API server")
        topology.start("dag-processor")
        topology.start("scheduler")
        workers = [topology.start("worker")]
        topology.wait_for(lambda: "ready." in workers[0].log_file.read_text(), "a worker")
        second_name = f"second@{socket.gethostname()}"
        workers.append(topology.start("worker", "-H", second_name, container="worker-2"))
        topology.wait_for(lambda: "ready." in workers[1].log_file.read_text(), "a second worker")

        capfirm(env, "backfill", "fleet", "--from", first, "--to", last)

        assert_rows_equal_backtest(env, plant_file, first, last, tmp_path / "backtest")
        for worker in workers:
            assert "task_id='month'" in worker.log_file.read_text()
        for service in ("api-server", "scheduler", "dag-processor", "worker"):
            topology.wait_for(lambda name=service: topology.passes_health_check(name), service)


def create_databases(postgres, variables):
    # The embedded server's superuser has the name that the script gives to an ordinary role.
    url = postgres.url("postgres")
    psql = [client_for("psql", url), "--no-psqlrc", "--set=ON_ERROR_STOP=1", url]
    script = (ROOT / "docker" / "create-databases.sql").read_text()
    script = script.replace("ROLE capfirm", "ROLE ordinary").replace(
        "OWNER capfirm", "OWNER ordinary"
    )
    subprocess.run(psql, input=script, text=True, env=variables, check=True)
