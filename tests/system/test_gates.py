"""A gate that falls due under the real scheduler."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import httpx
import pytest

from capfirm.jobs.collect import collect
from capfirm.jobs.context import context_of_file
from capfirm.jobs.nominate import nominate
from capfirm.plant.days import ONE_DAY, wall_clock
from capfirm.store.database import open_database
from tests.orchestration.sites import place_where_it_is, write_plant
from tests.system.stacks import as_user_of, query, wait_for

pytestmark = pytest.mark.system


def test_a_gate_is_revised_and_delivered_unasked_and_the_advice_follows_it(stack, tmp_path):
    place = place_where_it_is(hour=9)
    now = wall_clock().astimezone(ZoneInfo(place[0]))
    gate, today = (now + timedelta(minutes=30)).replace(second=0, microsecond=0), now.date()
    more = (
        f'[[contract.gates]]\nat = "{gate:%H:%M}"\nfrom = "12:00"\n'
        f'[schedule]\ngate_lead_minutes = 29\n[[delivery]]\nto = "{tmp_path}"\n'
    )
    measured = (today - 10 * ONE_DAY, today)
    path = write_plant(tmp_path / "files", "gated", place, measured=measured, more=more)
    with as_user_of(stack.env), open_database() as db:
        yesterday = context_of_file(db, path, lambda: now - ONE_DAY)
        collect(yesterday)
        assert nominate(yesterday, today).binding.kind == "live"

    def ended():
        runs = stack.runs("capfirm_gated_renominate", "scheduled")
        return [run["state"] for run in runs if run["state"] in ("success", "failed")]

    assert wait_for(ended, "the gate's run") == ["success"]
    _, revised = query(
        stack.env,
        "SELECT * FROM capfirm.nomination_revisions WHERE plant = 'gated' AND delivery_day = %s "
        "ORDER BY revision",
        today,
    )
    assert (revised.kind, revised.binding, revised.gate_at) == ("live", True, gate)
    assert "watchdog" not in str(revised.step_downs)
    sent = "SELECT state FROM capfirm.deliveries WHERE plant = 'gated' AND revision = 2"
    assert query(stack.env, sent) == [("delivered",)]

    url = f"{stack.url}/capfirm/plants/gated/setpoint?soc_kwh=300&pv_kw=500"
    login = {"username": stack.username, "password": stack.password}
    token = httpx.post(f"{stack.url}/auth/token", json=login, timeout=60).json()["access_token"]
    assert httpx.get(url, timeout=60).status_code == 401
    answer = httpx.get(url, headers={"Authorization": f"Bearer {token}"}, timeout=120)
    assert answer.json()["revision"] == 2
