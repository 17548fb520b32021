import hashlib
import os
import signal
import time
from contextlib import closing
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from capfirm.delivery import folder, transports
from capfirm.errors import CapfirmError, InputError
from capfirm.isolation import IsolatedCall
from capfirm.jobs.by_hand import nominate_by_hand
from capfirm.jobs.context import JobContext, context_named, register
from capfirm.jobs.deliver import deliver, note_sent_by_hand
from capfirm.jobs.nominate import nominate
from capfirm.jobs.renaming import remove_plant, rename_plant
from capfirm.jobs.watchdog import watch
from capfirm.queries.records import day_records
from capfirm.reports.day import day_document
from capfirm.reports.html import render
from capfirm.store import outbox
from capfirm.store.connection import Database
from capfirm.web.fleet import fleet_document
from capfirm.web.urls import Urls
from tests.jobs.operating import alert_kinds, count, row_counts, write_plant
from tests.jobs.receivers import http_server
from tests.jobs.sending import FIRST, SECOND, TOMORROW, Operator

FRANCE, BELGIUM = "10YFR-RTE------C", "10YBE----------2"


def entsoe_keys(receiver=FRANCE):
    codes = f'sender = "10X1001A1001A450"\nreceiver = "{receiver}"\ndomain = "{BELGIUM}"'
    return f'format = "entsoe"\n{codes}'


@pytest.fixture
def operator(db, tmp_path, clock):
    return Operator(db, tmp_path, clock)


def test_a_revision_is_queued_with_its_publishing_and_sent_once(operator, db, clock):
    operator.send_to('to = "out"')
    operator.publish()
    assert (operator.states(), operator.risks()) == (["waiting"], [])
    clock.advance(minutes=4)
    assert "no attempt" in operator.risks()[0]

    watch(clock)
    content = (operator.folder / "out" / FIRST).read_bytes()
    (operator.folder / "out" / FIRST).unlink()
    before = row_counts(db)
    watch(clock)
    deliver(operator.context, TOMORROW)

    assert (operator.arrived(), row_counts(db), operator.risks()) == ([], before, [])
    (attempt,) = operator.attempts()
    assert (attempt.outcome, attempt.attempted_at) == ("delivered", clock())
    assert attempt.sha256 == hashlib.sha256(content).hexdigest()


def test_backfills_and_late_revisions_are_never_sent(operator, db, clock):
    operator.send_to('to = "out"')
    clock.advance(hours=3)
    for day in (date(2012, 3, 9), TOMORROW):
        nominate(operator.context, day)
        assert deliver(operator.context, day, again=True) == []

    assert [row.kind for row in db.run("SELECT kind FROM capfirm.nomination")] == [
        "backfill",
        "late",
    ]
    assert (count(db, "outbox"), operator.arrived()) == (0, [])


def test_a_failure_is_shown_everywhere_and_only_the_newest_revision_follows(operator, db, clock):
    operator.send_to('to = "<b>unmounted"', 'to = "out"')
    operator.publish()
    deliver(operator.context, TOMORROW)

    assert operator.arrived() == [FIRST]
    assert operator.standing_alerts() == operator.risks()
    assert "does not exist" in operator.risks()[0]
    document = day_document(day_records(db, "golden", TOMORROW, TOMORROW, clock())[0])
    assert "undelivered" in [mark.label for mark in document.marks]
    (table,) = [block for block in document.blocks if getattr(block, "title", "") == "Delivery"]
    assert [row[1][0].label for row in table.rows] == ["undelivered", "delivered"]
    fleet = render(fleet_document(db, clock(), Urls("")))
    assert (">undelivered<" in fleet, ">delivered<" in fleet) == (True, False)
    html = render(document)
    assert ("&lt;b&gt;unmounted" in html, "<b>unmounted" in html) == (True, False)

    operator.publish()
    (operator.folder / "<b>unmounted").mkdir()
    watch(clock)

    assert (operator.arrived("<b>unmounted"), operator.arrived()) == ([SECOND], [FIRST, SECOND])
    assert operator.states() == ["superseded", "delivered", "delivered", "delivered"]
    assert operator.standing_alerts() == operator.risks() == []


def test_destinations_are_added_corrected_and_removed_with_no_new_revision(operator, db, clock):
    operator.send_to()
    operator.publish()
    operator.send_to('to = "otu"')
    watch(clock)
    assert len(operator.standing_alerts()) == 1

    operator.send_to('to = "out"\nfilename = "typo.csv"')
    watch(clock)
    operator.send_to('to = "out"')
    watch(clock)
    operator.send_to()
    watch(clock)
    operator.send_to('to = "out/"\ntime_limit_s = 9')
    watch(clock)

    assert operator.arrived() == [FIRST, "typo.csv"]
    assert [each.outcome for each in operator.attempts()] == ["failed", "delivered", "delivered"]
    assert operator.states() == ["removed", "delivered", "delivered"]
    assert (operator.standing_alerts(), count(db, "nomination")) == ([], 1)


def test_after_the_deadline_a_new_destination_waits_to_be_asked(operator, clock):
    operator.send_to()
    operator.publish()
    clock.advance(hours=3)
    operator.send_to('to = "out"')
    watch(clock)
    assert operator.arrived() == []

    deliver(operator.context, TOMORROW, again=True)

    assert operator.arrived() == [FIRST]


def test_an_address_corrected_after_the_deadline_is_served_and_said_to_be_late(operator, db, clock):
    operator.send_to('to = "otu"')
    operator.publish()
    clock.advance(minutes=125)
    operator.send_to('to = "out"')
    watch(clock)
    watch(clock)

    assert operator.arrived() == [FIRST]
    (late,) = db.run("SELECT message FROM capfirm.alerts WHERE kind = 'delivered_late'")
    assert "5 minutes after" in late.message


def test_trying_ends_with_the_delivery_day(operator, clock):
    operator.send_to('to = "otu"')
    operator.publish()
    clock.advance(hours=33, minutes=59)
    deliver(operator.context)
    assert (len(operator.attempts()), len(operator.risks())) == (1, 1)

    clock.advance(minutes=1)
    (operator.folder / "otu").mkdir()
    deliver(operator.context, TOMORROW, again=True)

    assert (operator.arrived("otu"), operator.risks()) == ([], [])
    assert len(operator.standing_alerts()) == 1


def test_sending_by_hand_ends_the_alert_for_that_revision_alone(operator, clock):
    operator.send_to('to = "otu"')
    operator.publish()
    operator.publish()
    deliver(operator.context, TOMORROW)
    with pytest.raises(InputError, match="Revision 2 binds"):
        note_sent_by_hand(operator.context, TOMORROW, 1)

    note_sent_by_hand(operator.context, TOMORROW, 2)
    watch(clock)

    assert operator.standing_alerts() == operator.risks() == []
    assert [each.outcome for each in operator.attempts()] == ["failed", "by_hand"]
    operator.publish()
    watch(clock)
    assert "Revision 3" in operator.standing_alerts()[0]


def test_a_template_that_is_broken_or_corrected_costs_no_nomination(operator, db, clock):
    template, sent = operator.folder / "t.csv.j2", operator.folder / "out" / FIRST
    operator.send_to('to = "out"\nformat = "t.csv.j2"')
    template.write_text("{{ plant }}\n{{ revison }}")
    operator.publish()
    watch(clock)
    assert "line 2: 'revison' is undefined" in operator.standing_alerts()[0]

    for text in ("v{{ revision }}", "V{{ revision }}", "{# the same #}V{{ revision }}", "{% if"):
        template.write_text(text)
        deliver(operator.context)
    clock.advance(hours=3)
    template.write_text("too late")
    deliver(operator.context)

    assert sent.read_text() == "V1"
    assert [each.outcome for each in operator.attempts()] == ["failed", "delivered", "delivered"]
    assert (operator.standing_alerts(), count(db, "nomination")) == ([], 1)


def test_a_newer_revision_is_published_at_once_and_follows_the_one_in_flight(
    operator, db, clock, monkeypatch
):
    operator.send_to('to = "out"\nfilename = "schedule.csv"')
    operator.publish()
    log, gate, send = operator.folder / "log", operator.folder / "gate", transports.send
    os.mkfifo(gate)

    def slow_send(destination, file, mail_from):
        if file.schedule.revision == 1:
            with gate.open() as signals:
                signals.read(1)
        send(destination, file, mail_from)
        with log.open("a") as lines:
            print(file.schedule.revision, file=lines)

    def deliver_elsewhere():
        with closing(Database(db.url)) as own:
            deliver(JobContext(own, operator.context.plant, clock), TOMORROW)

    monkeypatch.setattr(transports, "send", slow_send)
    senders = [IsolatedCall(deliver_elsewhere, 60)]
    with gate.open("w") as held:  # opens once revision 1 is in flight
        operator.publish()
        senders += [IsolatedCall(deliver_elsewhere, 60) for _ in range(2)]
        assert not senders[1].receiver.poll(0.5)
        held.write("go")
    for sender in senders:
        sender.result()

    assert log.read_text().split() == ["1", "2"]


def test_a_destination_that_hangs_holds_up_no_other(operator, monkeypatch):
    operator.send_to('to = "slow"', 'to = "out"')
    operator.publish()
    (operator.folder / "slow").mkdir()
    send = folder.send

    def send_once_the_other_has_arrived(destination, file, mail_from):
        while destination.to.endswith("slow") and operator.arrived() != [FIRST]:
            time.sleep(0.01)
        send(destination, file, mail_from)

    monkeypatch.setattr(folder, "send", send_once_the_other_has_arrived)
    deliver(operator.context, TOMORROW)

    assert operator.states() == ["delivered", "delivered"]


def test_a_kill_between_sending_and_recording_repeats_the_same_file(operator, clock, monkeypatch):
    operator.send_to('to = "out"')
    operator.publish()
    with monkeypatch.context() as patch:
        patch.setattr(outbox, "end_attempt", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        with pytest.raises(CapfirmError, match="broke off"):
            deliver(operator.context, TOMORROW)
    assert (operator.arrived(), operator.states()) == ([FIRST], ["waiting"])

    watch(clock)

    killed, repeated = operator.attempts()
    assert (killed.outcome, repeated.outcome) == ("unknown", "delivered")
    assert (killed.sha256, operator.arrived()) == (repeated.sha256, [FIRST])


def test_the_watchdog_sends_its_own_fallback_in_the_same_run(operator, db, clock):
    example = Path(__file__).parents[2] / "examples" / "blocks.csv.j2"
    operator.send_to(f'to = "out"\nformat = "{example}"')
    clock.advance(minutes=100)
    watch(clock)

    assert operator.arrived() == [FIRST]
    assert "undelivered" not in alert_kinds(db)


def test_a_nomination_by_hand_is_sent_and_a_filed_one_is_not(operator, clock):
    operator.send_to('to = "out"')
    nominate_by_hand(operator.context, TOMORROW, np.full(96, 0.0), "ops", "Service")
    deliver(operator.context, TOMORROW)
    nominate_by_hand(operator.context, TOMORROW, np.full(96, 0.5), "ops", "Not sent yet")
    clock.advance(hours=3)
    nominate_by_hand(operator.context, TOMORROW, np.full(96, 1.0), "ops", "By phone", filed=True)
    watch(clock)
    deliver(operator.context, TOMORROW, again=True)

    assert (operator.arrived(), operator.states()) == ([FIRST], ["delivered", "superseded"])
    assert operator.standing_alerts() == []


def test_a_renamed_plant_keeps_its_mrid_and_a_plant_that_takes_its_old_name_does_not(
    operator, db, clock
):
    def sent_mrid(name, revision):
        path = operator.folder / "out" / f"{name}_20120310_v{revision}.xml"
        return [each.text for each in ElementTree.parse(path).findall(".//{*}mRID")]

    operator.send_to(f'to = "out"\n{entsoe_keys()}')
    operator.publish()
    watch(clock)
    first = sent_mrid("golden", 1)

    rename_plant(db, "golden", "ridge")
    nominate_by_hand(context_named(db, "ridge", clock), TOMORROW, np.zeros(96), "ops")
    (operator.folder / "other").mkdir()
    clock.advance(minutes=1)
    extra = f'[[delivery]]\nto = "../out"\n{entsoe_keys()}'
    nominate(register(db, write_plant(operator.folder / "other", extra=extra), clock), TOMORROW)
    watch(clock)

    assert sent_mrid("ridge", 2) == first
    assert not set(sent_mrid("golden", 1)) & set(first)
    remove_plant(db, "ridge")
    assert [each.plant for each in operator.attempts()] == ["golden"]


def test_sending_again_after_the_deadline_does_not_make_a_schedule_late(operator, db, clock):
    operator.send_to('to = "out"')
    operator.publish()
    (on_time,) = deliver(operator.context, TOMORROW)
    clock.advance(hours=3)

    (repeated,) = deliver(operator.context, TOMORROW, again=True)

    assert (repeated.attempts, repeated.arrived_at) == (2, on_time.arrived_at)
    assert "delivered_late" not in alert_kinds(db)


def test_undoing_an_edit_puts_back_the_file_that_it_overwrote(operator, clock):
    operator.send_to()
    operator.publish()
    contents = []
    for receiver in (FRANCE, BELGIUM, FRANCE, FRANCE):
        operator.send_to(f'to = "out"\n{entsoe_keys(receiver)}')
        watch(clock)
        contents.append((operator.folder / "out" / "golden_20120310_v1.xml").read_text())

    assert contents[1] != contents[0] == contents[2]
    assert len(operator.attempts()) == 3


def test_the_advice_to_send_by_hand_has_the_codes_of_the_destination_that_failed(operator):
    operator.send_to(f'to = "out"\n{entsoe_keys()}', f'to = "otu"\n{entsoe_keys(BELGIUM)}')
    operator.publish()
    deliver(operator.context, TOMORROW)

    assert f"--receiver {BELGIUM}" in operator.standing_alerts()[0]


@pytest.mark.parametrize("token", ["T0/a+b=", "T0/a%2Bb%3D\n"])
def test_a_variable_in_an_address_may_be_copied_from_one(operator, monkeypatch, token):
    monkeypatch.setenv("GRID_KEY", token)
    with http_server() as web:
        operator.send_to(f'to = "{web.url}/${{GRID_KEY}}?sig=${{GRID_KEY}}"')
        operator.publish()
        deliver(operator.context, TOMORROW)

    assert [request.path for request in web.requests] == ["/T0/a%2Bb%3D?sig=T0/a%2Bb%3D"]


def test_a_missing_folder_is_named_and_not_made(operator):
    operator.send_to('to = "out/in"', 'to = "share/grid/in"')
    operator.publish()

    last, parent = deliver(operator.context, TOMORROW)

    assert ("make it" in last.detail, operator.arrived()) == (True, [])
    assert f"{operator.folder / 'share'} does not exist" in parent.detail
