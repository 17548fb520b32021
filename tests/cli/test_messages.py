"""What the commands say when something is amiss, and that the manual lists them."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from unittest.mock import Mock

from typer.main import get_command

from capfirm.cli.main import app
from capfirm.errors import CapfirmError
from capfirm.jobs.context import context_named
from capfirm.jobs.nominate import nominate
from tests.jobs.operating import measured_pv, write_plant, write_series

ROOT = Path(__file__).parents[2]
DAY = date.today() + timedelta(days=5)


def test_a_broken_or_doubtful_plant_file_is_warned_of_once_by_each_command(capfirm, db, tmp_path):
    path = write_plant(tmp_path, latitude=-39.7)
    pv = write_series(tmp_path / "pv.csv", measured_pv("2012-03-05"))
    for arguments in (("ingest", path, pv), ("nominate", path, "--day", DAY)):
        assert capfirm(*arguments).err.count("Check the sign") == 1
    write_plant(tmp_path, extra="cuont = 3")

    for arguments in (("nominate", "golden", "--day", DAY), ("deliver", "golden")):
        assert capfirm(*arguments).err.count("did you mean 'count'") == 1


def test_a_withdrawal_names_the_gate_that_is_still_ahead(capfirm, db, tmp_path, monkeypatch):
    morning = datetime(2012, 3, 6, 16, tzinfo=UTC)
    monkeypatch.setattr("capfirm.plant.days.datetime", Mock(wraps=datetime, now=lambda _: morning))
    path = write_plant(tmp_path, extra='[[contract.gates]]\nat = "10:00"\nfrom = "12:00"')
    capfirm("ingest", path, write_series(tmp_path / "pv.csv", measured_pv("2012-03-05")))

    assert "renominate" not in capfirm("withdraw", "golden", "pv.csv").out  # nothing to revise
    day_before = context_named(db, "golden", lambda: morning - timedelta(days=1))
    nominate(replace(day_before, isolates_solvers=False), morning.date())

    said = capfirm("withdraw", "golden", "pv.csv", "--undo").out

    assert "`capfirm renominate golden` plans today's gate at 10:00" in said


def test_the_watchdog_names_the_failures_of_both_its_parts(capfirm, monkeypatch):
    def failing(cause):
        def job():
            raise CapfirmError(cause)

        return job

    monkeypatch.setattr("capfirm.jobs.watchdog.watch", failing("No fallback."))
    monkeypatch.setattr("capfirm.jobs.watchdog.catch_up", failing("No settlement."))

    result = capfirm("watchdog")

    assert (result.code, result.err) == (1, "Error: No fallback.\nNo settlement.")


def test_the_manual_lists_every_command_and_variable():
    page = (ROOT / "docs" / "commands.md").read_text()
    commands = [
        f"{name} {inner}".strip()
        for name, command in get_command(app).commands.items()
        for inner in getattr(command, "commands", [""])
    ]
    source = "".join(path.read_text() for path in (ROOT / "capfirm").rglob("*.py"))
    variables = set(re.findall(r'"(CAPFIRM_\w*[A-Z])"', source))

    assert {"event add", "CAPFIRM_HOME"} <= {*commands, *variables}
    assert [name for name in (*commands, *variables) if not re.search(f"`{name}[ `]", page)] == []
