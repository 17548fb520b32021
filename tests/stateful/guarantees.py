"""Compares what capfirm shows with a plant's model.

Each check takes a site and the first day to look at, and yields a sentence for each breach.
"""

import re
from datetime import date
from itertools import groupby, pairwise

from capfirm.queries.status import plant_status
from capfirm.store import plants
from tests.stateful.model import CAPACITY_KWP, DAY, NEVER, Conditions, Period, Terms


def stored_rows(db):
    """Return a fingerprint of every row of every append-only table."""
    tables = db.run("SELECT tgrelid::regclass AS name FROM pg_trigger WHERE tgname = 'append_only'")
    selects = [
        f"SELECT '{name}', hashtextextended(stored::text, 0) FROM {name} AS stored"
        for (name,) in tables
    ]
    return set(map(tuple, db.run(" UNION ALL ".join(selects))))


def wrong_values(site, since):
    expected = site.model.pv.values(site.model.starts(since, site.today))
    rows = site.fleet.db.run(
        """SELECT period_start, pv_kw FROM capfirm.measurements
           WHERE plant = %s AND period_start >= %s AND pv_kw IS NOT NULL""",
        [site.name, site.model.instant(since)],
    )
    shown = {start: round(pv_kw, 6) for start, pv_kw in rows}
    for start in sorted(expected.keys() | shown.keys()):
        if shown.get(start) != expected.get(start):
            yield f"The PV at {start} is {shown.get(start)}, not {expected.get(start)}."


def wrong_revisions(site, since):
    """Check each revision against its deadline and the terms that held when it was published."""
    model = site.model
    for day, revisions in _by_day(_revisions(site, since)).items():
        for each in (each for each in revisions if not each.gate_at):
            name = f"{day} revision {each.revision}"
            wanted = model.conditions_to_plan_for(day, each.published_at)
            if each.kind != model.kind_of_revision(day, each.published_at, each.entered_by):
                yield f"{name} is {each.kind}, with the deadline at {model.deadline(day)}."
            if each.kind != "filed" and _planned_under(each) != wanted:
                yield f"{name} was planned for {_planned_under(each)}, not {wanted}."
            if not _admits(site, _planned_under(each), each):
                yield f"{name} is inadmissible."
        counting = [each for each in revisions if each.kind != "late"]
        if [each for each in revisions if each.binding] != counting[-1:]:
            yield f"{day} is not bound by its last revision that came in time."
        for old, new in pairwise(counting):
            if old.gate_at and old.kind == "backfill":  # its day-ahead plan may come again
                continue
            if _planned_under(old) == _planned_under(new) and new.plan_id <= old.plan_id:
                yield f"{day} revision {new.revision} is no newer plan than the one before."


def wrong_gate_revisions(site, since):
    """Check each revision made at a gate against that gate and the revision before it."""
    model = site.model
    for day, revisions in _by_day(_revisions(site, since)).items():
        for old, new in pairwise(each for each in revisions if each.kind != "late"):
            if not new.gate_at:
                continue
            name, under = f"{day} revision {new.revision}", _planned_under(new)
            closed = model.starts(day).index(new.open_from)
            wanted = model.conditions(day, new.published_at)
            if _is_replayed(new):
                wanted = model.conditions_at_a_replayed_gate(under.terms, day, new.gate_at)
            elif (new.gate_at, new.open_from) != model.next_gate(day, new.published_at):
                yield f"{name} is not for the gate that was next."
            if new.kind != old.kind or (_is_replayed(new) and new.kind != "backfill"):
                yield f"{name} is {new.kind}, at {new.published_at}."
            if new.energy_kwh[:closed] != old.energy_kwh[:closed]:
                yield f"{name} changes a closed period."
            if under != wanted:
                yield f"{name} was planned for {under}, not {wanted}."
            if not under.admit_from(closed, _power_kw(site, new)):
                yield f"{name} is inadmissible."


def wrong_gate_alerts(site, since):
    """Check that an alert tells of just the gates that passed with no revision of a live day."""
    model, revisions, missed = site.model, _by_day(_revisions(site, since)), set()
    for day in _days(since, site.today):
        for gate in (gate for gate in model.gates(day) if gate.due_at < site.now):
            live = [each for each in revisions.get(day, ()) if each.kind in ("live", "filed")]
            standing = [each for each in live if each.published_at <= gate.due_at][-1:]
            if any(each.gate_at != gate.due_at and not each.entered_by for each in standing):
                missed.add(f"{gate.due_at.astimezone(model.zone):%Y-%m-%d %H:%M}")
    rows = site.fleet.db.run(
        "SELECT subject FROM capfirm.alert WHERE plant = %s AND kind = 'missed_gate'", [site.name]
    )
    for gate in missed ^ {row.subject for row in rows if row.subject >= str(since)}:
        yield f"The alerts are wrong on whether the gate of {gate} was missed."


def outdated_with_a_gate_ahead(site, since):
    for day, binding in bindings(site, since).items():
        is_planned = binding.kind == "live" and not binding.entered_by
        is_outdated = _planned_under(binding) != site.model.conditions(day, site.now)
        if is_planned and is_outdated and site.model.next_gate(day, site.now):
            yield f"{day} has a gate ahead, and is bound by a plan for other conditions."


def missed_days(site, since):
    model, bound = site.model, bindings(site, since)
    for day in _days(since, model.next_open_day(site.now) - DAY):
        if day not in bound and model.deadline(day) >= model.in_service_from:
            yield f"{day} was missed."


def outdated_nominations(site, since):
    """Find the live days whose plan is not for the terms of their deadline, or of now if open."""
    for day, binding in bindings(site, since).items():
        wanted = site.model.conditions(day, min(site.now, site.model.deadline(day)))
        is_planned = binding.kind == "live" and not (binding.entered_by or binding.gate_at)
        if is_planned and _planned_under(binding) != wanted:
            yield f"{day} is bound by a plan for {_planned_under(binding)}, not {wanted}."


def displaced_by_hand(site, since):
    """Check that what a person gave binds, and nothing else is marked as by hand."""
    for day, binding in bindings(site, since).items():
        shown_kw = set(_power_kw(site, binding)) if binding.entered_by else {None}
        if shown_kw != {site.model.by_hand_kw.get(day)}:
            yield f"{day} is not bound by what was last given by hand, or is after its release."


def wrong_status(site, since):
    """Check that the status tells all that is missed or out of date, and cries no wolf."""
    db, model, now = site.fleet.db, site.model, site.now
    status = plant_status(db, plants.require(db, site.name), now)
    risks, notes, next_day = status.risks, status.notes, model.next_open_day(now)
    if (status.next_day, status.next_deadline) != (next_day, model.deadline(next_day)):
        yield f"The next deadline is given as {status.next_deadline}, for {status.next_day}."
    if any(missed_days(site, next_day - DAY)) != bool(_days_told(risks, "MISSED")):
        yield f"The status is wrong on whether {next_day - DAY} was missed."
    for day, binding in bindings(site, site.today).items():
        present = model.conditions(day, now)
        differs = _planned_under(binding) != present
        is_outdated = binding.kind != "backfill" and (
            differs or not _admits(site, present, binding)
        )
        is_open = day >= next_day or model.next_gate(day, now) is not None
        is_to_be_replanned = differs and is_open and not binding.entered_by
        is_risk = is_outdated and (is_to_be_replanned or not _admits(site, present, binding))
        told = [day in _days_told(texts, "other conditions") for texts in (risks, notes)]
        if told != [is_risk, is_outdated and not is_risk]:
            yield f"The status is wrong on whether {day} is outdated: {risks}, {notes}."
    for day in _days_settled_wrongly(site, since) - _days_told(notes, "have changed"):
        yield f"{day} is settled on other inputs than the present ones, and nothing says so."


def outdated_settlements(site, since):
    """Find the ended days that are settled wrongly, or not at all though wholly measured."""
    for day in sorted(_days_settled_wrongly(site, since)):
        yield f"{day} is settled on other inputs than the present ones."
    settled = {row.delivery_day for row in _select(site, "settlements", since)}
    for day in bindings(site, since).keys() - settled:
        if day < site.today and len(_usable_pv(site, day)) == len(site.model.starts(day)):
            yield f"{day} is nominated and measured, but not settled."


def unexplained_changes(site, since):
    """Follow each day's changes from its first bill, through every later one, to the present."""
    bills = _by_day(_select(site, "settlement_revisions", since, "billed", "revision"))
    changes = _by_day(_select(site, "settlement_changes", since, order="number"))
    present = {row.delivery_day: row for row in _select(site, "settlements", since, "billed")}
    renominated = _days_renominated(site, since)
    causes = [*site.model.pv.names(), "nomination revision", "event ", "change from", "repriced"]
    for day, revisions in bills.items():
        net_eur = {None: None} | {each.revision: each.net_eur for each in revisions}
        path = [1]
        for change in changes.get(day, ()):
            before_eur, after_eur = net_eur[path[-1]], net_eur[change.revision]
            told = change.previous_net_eur, change.net_eur, change.change_eur
            if told != (before_eur, after_eur, (after_eur or 0) - (before_eur or 0)):
                yield f"{day}: change {change.number} has the wrong amounts."
            if not any(cause in change.reason for cause in causes):
                yield f"{day}: change {change.number} names no cause: {change.reason}."
            path.append(change.revision)
        now_at = present[day].revision if day in present else None
        if (path[-1] != now_at and day not in renominated) or net_eur.keys() - {None, *path}:
            yield f"The settlement of {day} changed with no record of it."


def unannounced_changes(site, since):
    alerts = site.fleet.db.run(
        "SELECT * FROM capfirm.alerts WHERE plant = %s AND kind = 'changed' AND raised_at >= %s",
        [site.name, site.model.instant(since)],
    )
    for change in _select(site, "settlement_changes", since, "change_eur <> 0"):
        later = [each.message for each in alerts if each.raised_at >= change.changed_at]
        if change.delivery_day not in _days_told(later, "changed"):
            yield f"{change.delivery_day}: no alert tells of change {change.number}."


ALWAYS = (
    wrong_values,
    wrong_revisions,
    wrong_gate_revisions,
    displaced_by_hand,
    wrong_status,
    unexplained_changes,
)
AFTER_CATCHING_UP = (outdated_settlements, unannounced_changes)


def bindings(site, since):
    return {each.delivery_day: each for each in _revisions(site, since) if each.binding}


def due_conditions(site, since):
    """Return the conditions that each nominated day must be settled under."""
    due = {}
    for day, revisions in _by_day(_revisions(site, since)).items():
        counting = [each for each in revisions if each.kind != "late"]
        # A gate that was replayed when the day was settled leaves its terms as they were.
        counting = [each for each in counting if not _keeps_older_terms(site, each)]
        # A filed revision takes over the terms of the one before it.
        for origin in [each for each in counting if each.kind != "filed"][-1:] or counting[:1]:
            since_then = counting[counting.index(origin) :]
            by_hand = [each.published_at for each in since_then if each.entered_by]
            when = origin.published_at, min(by_hand, default=NEVER), site.now
            due[day] = site.model.conditions_to_settle_under(day, *when)
    return due


def _revisions(site, since):
    return site.fleet.db.run(
        """SELECT shown.*, plan_id, scenario_set_id, energy_kwh, conditions.content AS conditions
           FROM capfirm.nomination_revisions AS shown
           JOIN capfirm.nomination USING (plant, delivery_day, revision)
           JOIN capfirm.plan ON plan.id = plan_id
           JOIN capfirm.conditions ON conditions.id = conditions_id
           WHERE shown.plant = %s AND shown.delivery_day >= %s ORDER BY delivery_day, revision""",
        [site.name, since],
    )


def _is_replayed(revision):
    return revision.gate_at is not None and revision.published_at > revision.gate_at


def _keeps_older_terms(site, revision):
    present = site.model.conditions(revision.delivery_day, revision.published_at)
    return _is_replayed(revision) and _planned_under(revision).terms != present.terms


def _planned_under(revision):
    terms = Terms(*(revision.settings["contract"][key] for key in Terms._fields))
    return Conditions(terms, _periods_of(revision.conditions))


def _periods_of(stored):
    return list(map(Period, *(stored[name] for name in Period._fields)))


def _power_kw(site, revision):
    return [each * 60 / site.model.place.period_minutes for each in revision.energy_kwh]


def _admits(site, conditions, revision):
    return conditions.admit(_power_kw(site, revision))


def _usable_pv(site, day):
    values = site.model.pv.values(site.model.starts(day))
    return {start: pv_kw for start, pv_kw in values.items() if pv_kw <= CAPACITY_KWP}


def _days_renominated(site, since):
    """Find the backfills that were settled, and show no bill until their new revision is."""
    bound = bindings(site, since)
    changes = _by_day(_select(site, "settlement_changes", since, order="number"))
    bills = _by_day(_select(site, "settlement_revisions", since, "billed", "revision"))
    return {
        day
        for day, revisions in bills.items()
        if revisions[-1].nomination_revision != bound[day].revision
        and (day not in changes or changes[day][-1].revision is not None)
    }


def _days_settled_wrongly(site, since):
    """Find the days not settled on the PV in force, or not at their own price and events."""
    due, wrong = due_conditions(site, since), _days_renominated(site, since)
    settled = site.fleet.db.run(
        """SELECT delivery_day, content FROM capfirm.current_settlement
           JOIN capfirm.evaluation ON evaluation.id = evaluation_id
           JOIN capfirm.conditions ON conditions.id = conditions_id
           WHERE plant = %s AND delivery_day >= %s""",
        [site.name, since],
    )
    wrong |= {day for day, stored in settled if _periods_of(stored) != due[day].periods}
    periods = _select(site, "settlement_periods", since, "basis = 'ideal'")
    for day, rows in _by_day(periods).items():
        price = due[day].terms.price_eur_per_kwh
        sunlit_kw = {start: pv_kw for start, pv_kw in _usable_pv(site, day).items() if pv_kw}
        used_kw = {
            row.period_start: round(row.pv_kw, 6)
            for row in rows
            if row.pv_quality == "measured" and row.pv_kw
        }
        is_priced = all(abs(float(row.gross_eur) - price * row.export_kwh) < 1e-5 for row in rows)
        if used_kw != sunlit_kw or not is_priced:
            wrong.add(day)
    return wrong


def _select(site, view, since, condition="true", order="plant"):
    return site.fleet.db.run(
        f"""SELECT * FROM capfirm.{view} WHERE plant = %s AND delivery_day >= %s AND {condition}
            ORDER BY delivery_day, {order}""",
        [site.name, since],
    )


def _by_day(rows):
    return {day: list(group) for day, group in groupby(rows, lambda row: row.delivery_day)}


def _days(first, last):
    return [first + number * DAY for number in range((last - first).days + 1)]


def _days_told(texts, words):
    """Collect the days, and ranges of days, named in the texts that hold these words."""
    days, iso_day = set(), r"(\d{4}-\d\d-\d\d)(?! \d)"  # with a time after it, it is an instant
    for text in texts:
        if words in text:
            for first, last in re.findall(f"{iso_day}(?: to {iso_day})?", text):
                days.update(_days(date.fromisoformat(first), date.fromisoformat(last or first)))
    return days
