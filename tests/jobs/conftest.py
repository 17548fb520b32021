from datetime import UTC, datetime

import pytest

from capfirm.jobs.context import register
from capfirm.jobs.nominate import nominate
from tests.jobs.gated import DAY, GATES, at
from tests.jobs.operating import Clock, ingest_pv, ingest_series, measured_pv, write_plant


@pytest.fixture
def clock():
    """9 March 2012, 14:00 in Denver: the scheduled run for the 10th."""
    return Clock(datetime(2012, 3, 9, 21, 0, tzinfo=UTC))


@pytest.fixture
def new_context(db, tmp_path, clock):
    return register(db, write_plant(tmp_path), clock)


@pytest.fixture
def context(new_context, tmp_path):
    """A plant in service, measured from 10 February up to the clock."""
    ingest_pv(new_context, tmp_path / "history.csv", "2012-02-10", "2012-03-09")
    return new_context


@pytest.fixture
def edit_gates(db, tmp_path, clock):
    def write(gates=GATES):
        (tmp_path / "grid").mkdir(exist_ok=True)
        extra = f'{gates}[[delivery]]\nto = "{tmp_path / "grid"}"\n'
        return register(db, write_plant(tmp_path, extra=extra, ramp_kw_per_period=100), clock)

    return write


@pytest.fixture
def gated(edit_gates, tmp_path):
    context = edit_gates()
    ingest_pv(context, tmp_path / "history.csv", "2012-02-25", "2012-03-08")
    return context


@pytest.fixture
def morning(gated, clock, tmp_path):
    """The day is nominated, and measured up to the planning time of its first gate."""
    nominate(gated, DAY)
    clock.now = at("09:45")
    ingest_series(gated, tmp_path / "today.csv", measured_pv(DAY)[: at("09:30")])
    return gated
