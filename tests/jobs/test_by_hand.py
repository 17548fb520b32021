"""Nominations by hand, before the deadline and after it."""

from datetime import date

import numpy as np
import pytest

from capfirm.errors import InadmissibleError, InputError
from capfirm.jobs import by_hand, watchdog
from capfirm.jobs.nominate import nominate
from capfirm.jobs.settle import settle, settle_outstanding
from capfirm.queries.records import day_records
from capfirm.reports.marks import FILED, marks_of
from capfirm.store.changes import changes_of_day
from tests.jobs.operating import alert_kinds, count, ingest_pv, write_plant
from tests.jobs.test_events import deliver_the_day, nominated_kw, risks, tell

DAY = date(2012, 3, 10)


def give(context, power_kw, **options):
    return by_hand.nominate_by_hand(context, DAY, np.full(96, power_kw / 4), "operator", **options)


def test_it_stays_through_every_automatic_run_until_it_is_released(context, clock):
    nominate(context, DAY)
    planned_kw = nominated_kw(context)
    assert give(context, 40, reason="Cyclone").added
    assert not give(context, 40).added
    tell(context, "battery", "00:00", "00:15", share="0.5")

    watchdog.watch(clock)

    assert "until `capfirm nominate --release`" in str(nominate(context, DAY))
    assert (set(nominated_kw(context)), risks(context), alert_kinds(context.db)) == ({40}, (), [])
    assert by_hand.release(context, DAY, "operator").binding.reason.startswith("operator released")
    assert float(sum(nominated_kw(context))) == pytest.approx(float(sum(planned_kw)), rel=0.01)
    with pytest.raises(InputError, match="nothing to release"):
        by_hand.release(context, DAY, "operator")


def test_it_stays_but_alerts_while_it_breaks_a_new_limit(context, clock):
    give(context, 40)
    tell(context, "limit", "11:00", "13:00", kw="20")

    watchdog.watch(clock)

    assert (set(nominated_kw(context)), alert_kinds(context.db)) == ({40}, ["outdated"])
    assert "given by hand" in risks(context)[0]
    with pytest.raises(InadmissibleError, match="T11:00:00-07:00 is above the plant's own limit"):
        give(context, 30)
    give(context, 20)
    assert not risks(context)


def test_it_is_settled_under_an_edit_made_before_the_deadline(context, tmp_path):
    give(context, 40)
    write_plant(tmp_path, price_eur_per_kwh=0)

    assert deliver_the_day(context.reread(), tmp_path).gross_eur == 0


def test_the_deadline_decides_between_nominating_and_filing(context, clock):
    with pytest.raises(InputError, match="still open"):
        give(context, 40, filed=True)
    give(context, 40)
    clock.advance(hours=3)

    with pytest.raises(InputError, match="add --filed"):
        give(context, 50)
    with pytest.raises(InputError, match="is final"):
        by_hand.release(context, DAY, "operator")
    assert count(context.db, "nomination") == 1


def test_a_missed_day_is_settled_once_filed_and_the_filing_can_be_put_right(context, tmp_path):
    context.clock.advance(days=2)
    ingest_pv(context, tmp_path / "day.csv", DAY)
    missed = f"missed_days WHERE delivery_day = '{DAY}'"

    assert give(context, 400, filed=True).state == "filed"
    assert (settle_outstanding(context), count(context.db, missed)) == ([DAY], 0)
    assert FILED in marks_of(*day_records(context.db, "golden", DAY, DAY, context.clock()))
    assert not nominate(context, DAY).added
    give(context, 40, filed=True)
    settle_outstanding(context)
    assert by_hand.release(context, DAY, "operator").state == "missed"

    corrected, withdrawn = changes_of_day(context.db, "golden", DAY)
    assert corrected.reason == "nomination revision 2 was filed by hand"
    assert (withdrawn.previous_net_eur, withdrawn.net_eur) == (corrected.net_eur, None)
    assert (count(context.db, missed), count(context.db, "pending_change")) == (1, 0)


def test_what_is_given_in_time_is_queued_for_delivery_and_what_is_filed_never(context, tmp_path):
    write_plant(tmp_path, extra='[[delivery]]\nto = "outgoing"')
    give(context, 40)
    context.clock.advance(hours=3)

    give(context, 50, filed=True)

    queued = "SELECT revision, state FROM capfirm.deliveries"
    assert context.db.run(queued) == [(1, "superseded")]
    by_hand.release(context, DAY, "operator")
    assert context.db.run(queued) == [(1, "waiting")]


def test_a_day_before_the_plants_service_is_not_missed_once_its_filing_is_withdrawn(new_context):
    past = date(2012, 3, 1)
    by_hand.nominate_by_hand(new_context, past, np.zeros(96), "operator", filed=True)

    assert "not nominated" in str(by_hand.release(new_context, past, "operator"))


def test_withdrawing_a_filing_brings_back_the_live_nomination_and_its_bill(context, tmp_path):
    nominate(context, DAY)
    live = deliver_the_day(context, tmp_path)
    write_plant(tmp_path, price_eur_per_kwh=0)
    give(context, 40, filed=True)
    assert 0 < settle(context, DAY).accounts["ideal"].total.gross_eur < live.gross_eur

    assert by_hand.release(context, DAY, "operator").state == "on_time"

    assert settle_outstanding(context) == [DAY]
    back = changes_of_day(context.db, "golden", DAY)[-1]
    assert (back.net_eur, back.reason) == (live.net_eur, "the filed nomination was withdrawn")
