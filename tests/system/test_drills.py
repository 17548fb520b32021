"""Things go wrong around the real command, on the real clock and a real PostgreSQL.

Each drill must end in exactly one whole binding nomination, or in a loud miss.
"""

import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from capfirm.jobs.context import JobContext, register
from capfirm.jobs.demo import replay_until_now
from capfirm.plant.days import ONE_DAY, local_day, wall_clock
from capfirm.store.connection import Database
from capfirm.store.database import migrate
from capfirm.store.embedded import Server, embedded_server
from tests.jobs.operating import count, write_plant
from tests.jobs.receivers import http_server, mail_server

pytestmark = pytest.mark.system

SETTINGS = '[solver]\ntime_limit_s = 20\n[alerts]\nemail_to = ["ops@example.com"]'


@dataclass
class Drill:
    server: Server
    webhook: SimpleNamespace
    mail: SimpleNamespace
    folder: object

    @contextmanager
    def database(self):
        with closing(Database(self.server.url("capfirm"))) as db:
            yield db

    def register(self, minutes_to_deadline, measured_until=timedelta(0)):
        """A plant whose clock reads about noon, whenever the drill runs."""
        now = datetime.now(UTC)
        offset_hours = 12 - now.hour
        due = now + timedelta(hours=offset_hours, minutes=minutes_to_deadline)
        zone = f'"Etc/GMT{-offset_hours:+d}"'
        path = write_plant(self.folder, extra=SETTINGS, timezone=zone, deadline=f'"{due:%H:%M}"')
        with self.database() as db:
            migrate(db)
            plant = register(db, path, lambda: now - timedelta(hours=3)).plant
            replay_until_now(JobContext(db, plant, lambda: now - measured_until))
        self.day = local_day(plant, wall_clock()) + ONE_DAY

    def start(self, *arguments, sabotage=""):
        program = f"{sabotage}\nfrom capfirm.cli.main import main\nmain()"
        command = [sys.executable, "-c", program, *arguments]
        return subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def run(self, *arguments, sabotage=""):
        return finish(self.start(*arguments, sabotage=sabotage))

    @contextmanager
    def publishers_held(self):
        """Stops each publisher after its insert and before its commit."""
        with self.database() as db:
            db.run(
                """CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS
                       $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END $$;
                   CREATE TRIGGER hold AFTER INSERT ON capfirm.nomination EXECUTE FUNCTION hold();
                   SELECT pg_advisory_lock(1)"""
            )

            def wait_for(publishers):
                give_up_at = time.monotonic() + 180
                while db.first("SELECT count(*) FROM pg_locks WHERE NOT granted")[0] < publishers:
                    assert time.monotonic() < give_up_at, "no publisher arrived"
                    time.sleep(0.1)

            yield wait_for

    def binding(self):
        """The revision that binds, after checking that it is whole and alone."""
        with self.database() as db:
            periods = db.run("SELECT delivery_day, revision FROM capfirm.nominations")
            assert len(periods) == 96
            assert len(set(periods)) == 1
            assert periods[0].delivery_day == self.day
            return db.first("SELECT * FROM capfirm.nomination_revisions WHERE binding")

    def revisions(self):
        with self.database() as db:
            return count(db, "nomination")

    def alerts(self):
        kinds = [post["kind"] for post in self.webhook.posts]
        assert [mail["Subject"].split()[-1] for mail in self.mail.mails] == kinds
        return kinds


def finish(process):
    output, _ = process.communicate(timeout=300)
    assert "Traceback" not in output
    return process.returncode, output


@pytest.fixture
def drill(home, tmp_path, monkeypatch):
    with embedded_server() as server, http_server() as webhook, mail_server() as mail:
        server.ensure_database("capfirm")
        monkeypatch.setenv("CAPFIRM_DATABASE_URL", server.url("capfirm"))
        monkeypatch.setenv("CAPFIRM_WEBHOOK_URL", webhook.url)
        monkeypatch.setenv("CAPFIRM_SMTP_URL", mail.url)
        yield Drill(server, webhook, mail, tmp_path)


def test_kill_9_during_publishing_leaves_nothing_and_the_retry_publishes(drill):
    drill.register(minutes_to_deadline=60)
    with drill.publishers_held() as wait_for:
        publisher = drill.start("nominate", "golden")
        wait_for(1)
        publisher.kill()
        finish(publisher)
    assert drill.revisions() == 0

    assert drill.run("nominate", "golden")[0] == 0

    assert (drill.binding().revision, drill.binding().kind) == (1, "live")
    assert drill.alerts() == []


def test_postgres_crashing_mid_run_is_loud_and_the_watchdog_publishes(drill):
    drill.register(minutes_to_deadline=25)
    with drill.publishers_held() as wait_for:
        publisher = drill.start("nominate", "golden")
        wait_for(1)
        drill.server.stop("immediate")
    drill.server.ensure_running()
    code, output = finish(publisher)
    assert code == 1
    assert "The database cannot be used" in output
    assert drill.run("status", "--check")[0] == 1

    assert drill.run("watchdog")[0] == 0

    assert "watchdog" in drill.binding().step_downs[0]["action"]
    assert drill.alerts() == ["degraded"]
    assert drill.run("status", "--check")[0] == 0


def test_two_publishers_at_once_make_one_revision(drill):
    drill.register(minutes_to_deadline=60)
    with drill.publishers_held() as wait_for:
        publishers = [drill.start("nominate", "golden") for _ in range(2)]
        wait_for(2)

    assert [finish(publisher)[0] for publisher in publishers] == [0, 0]
    assert drill.binding().revision == drill.revisions() == 1


def sabotaged(*modules, action):
    return "\n".join(
        f"import time, capfirm.planning.solvers.{module} as solver\n"
        f"solver.solve = lambda *_: {action}"
        for module in modules
    )


@pytest.mark.parametrize(
    ("sabotage", "solver", "cause"),
    [
        (sabotaged("fast.interior_point", action="time.sleep(9999)"), "highs", "no answer within"),
        (sabotaged("fast.interior_point", "highs", action="1 / 0"), "none", "ZeroDivisionError"),
    ],
    ids=["hangs", "both raise"],
)
def test_a_failing_solver_degrades_the_plan(drill, sabotage, solver, cause):
    drill.register(minutes_to_deadline=60)

    assert drill.run("nominate", "golden", sabotage=sabotage)[0] == 0

    assert drill.binding().solver == solver
    assert cause in drill.binding().step_downs[0]["cause"]
    assert drill.alerts() == ["degraded"]


def test_a_week_without_data_is_still_nominated_and_alerted_once(drill):
    drill.register(minutes_to_deadline=60, measured_until=timedelta(days=7))

    assert drill.run("nominate", "golden")[0] == 0
    assert [drill.run("watchdog")[0] for _ in range(2)] == [0, 0]

    assert drill.binding().scenario_method == "history"
    assert drill.alerts().count("overdue") == 1


def test_a_run_after_the_deadline_is_a_loud_miss(drill):
    drill.register(minutes_to_deadline=-5)

    for command in (["nominate", "golden"], ["export", "golden"], ["status", "--check"]):
        code, output = drill.run(*command)
        assert code == 1
        assert "MISSED" in output
    assert [drill.run("watchdog")[0] for _ in range(2)] == [0, 0]

    with drill.database() as db:
        assert count(db, "nominations") == 0
        assert db.run("SELECT delivery_day FROM capfirm.missed_days") == [(drill.day,)]
    assert drill.alerts() == ["late", "missed"]
