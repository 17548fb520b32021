from datetime import UTC, datetime

import pytest

from capfirm.jobs.context import register
from tests.jobs.operating import Clock, ingest_pv, write_plant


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
