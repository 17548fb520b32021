-- Events, nominations by hand, and terms that change after a day was nominated.

-- Scenarios are seeded with this, so that renaming a plant changes no nomination.
ALTER TABLE capfirm.plant ADD first_name text;

-- Events ------------------------------------------------------------------------------------

CREATE TABLE capfirm.event (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant text NOT NULL REFERENCES capfirm.plant,
    kind text NOT NULL CHECK (kind IN ('pv', 'battery', 'limit', 'curtailment')),
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL CHECK (ends_at > starts_at),
    share double precision CHECK (share BETWEEN 0 AND 1),
    kw double precision CHECK (kw >= 0 AND kw < 'Infinity'),
    reason text NOT NULL,
    entered_at timestamptz NOT NULL,
    entered_by text NOT NULL,
    CHECK (num_nulls(share, kw) = 1 AND (share IS NOT NULL) = (kind IN ('pv', 'battery')))
);
CREATE INDEX ON capfirm.event (plant, ends_at);

CREATE TABLE capfirm.event_cancellation (
    event_id bigint PRIMARY KEY REFERENCES capfirm.event,
    cancelled_at timestamptz NOT NULL,
    cancelled_by text NOT NULL,
    cancel_reason text NOT NULL
);

CREATE VIEW capfirm.events AS
SELECT plant, id, kind, starts_at, ends_at, share, kw, reason, entered_at, entered_by,
       cancelled_at, cancelled_by, cancel_reason
FROM capfirm.event LEFT JOIN capfirm.event_cancellation ON event_id = id;

-- Nominations by hand -----------------------------------------------------------------------

-- A filed revision records what reached the grid operator by other means. It binds, and is not sent.
ALTER TABLE capfirm.nomination
    ADD entered_by text,  -- NULL unless a person gave the values
    DROP CONSTRAINT nomination_kind_check,
    ADD CHECK (kind IN ('live', 'backfill', 'late', 'filed'));

CREATE TABLE capfirm.filing_withdrawal (
    nomination_id bigint PRIMARY KEY REFERENCES capfirm.nomination,
    withdrawn_at timestamptz NOT NULL,
    withdrawn_by text NOT NULL
);

CREATE OR REPLACE FUNCTION capfirm.classify_nomination() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    due timestamptz;
    method text;
    was_live boolean;
BEGIN
    SELECT coalesce(capfirm.deadline_of(NEW.plant, NEW.delivery_day), plan.deadline),
           scenario_set.method
    INTO STRICT due, method
    FROM capfirm.plan LEFT JOIN capfirm.scenario_set ON scenario_set.id = plan.scenario_set_id
    WHERE plan.id = NEW.plan_id;

    SELECT coalesce(max(revision), 0) + 1, bool_or(kind = 'live') INTO NEW.revision, was_live
    FROM capfirm.nomination WHERE (plant, delivery_day) = (NEW.plant, NEW.delivery_day);

    IF NEW.published_at <= due THEN
        IF method = 'ideal' THEN
            RAISE EXCEPTION 'a plan made with hindsight cannot be a live nomination';
        END IF;
        NEW.kind := 'live';
    ELSIF NEW.entered_by IS NOT NULL THEN
        NEW.kind := 'filed';
    ELSIF was_live OR capfirm.in_service(NEW.plant, due) THEN
        NEW.kind := 'late';
    ELSE
        NEW.kind := 'backfill';
    END IF;
    RETURN NEW;
END $$;

-- The last live or filed revision binds; with none, the last backfill. A late one never does.
CREATE OR REPLACE VIEW capfirm.binding AS
SELECT DISTINCT ON (plant, delivery_day) *
FROM capfirm.nomination
WHERE kind <> 'late'
  AND NOT EXISTS (SELECT FROM capfirm.filing_withdrawal WHERE nomination_id = nomination.id)
ORDER BY plant, delivery_day, kind <> 'backfill' DESC, revision DESC;

CREATE OR REPLACE VIEW capfirm.missed_days AS
SELECT ruled.plant, due.delivery_day, due.deadline
FROM (SELECT plant, min(first_day) AS first_day FROM capfirm.deadline_rule GROUP BY plant) AS ruled
CROSS JOIN LATERAL (
    SELECT first_day + days AS delivery_day,
           capfirm.deadline_of(ruled.plant, first_day + days) AS deadline
    FROM generate_series(0, current_date - first_day + 3) AS days
) AS due
WHERE due.deadline < now()
  AND capfirm.in_service(ruled.plant, due.deadline)
  AND NOT EXISTS (
      SELECT FROM capfirm.binding
      WHERE (binding.plant, binding.delivery_day) = (ruled.plant, due.delivery_day));

-- Terms -------------------------------------------------------------------------------------

-- A nomination is settled under the newest of these rows or, with none, under its plan's settings.
CREATE TABLE capfirm.amended_terms (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    nomination_id bigint NOT NULL REFERENCES capfirm.nomination,
    settings_id bigint NOT NULL REFERENCES capfirm.settings,
    problem text,  -- why the plant's dated changes do not fit these settings
    reason text NOT NULL,
    amended_at timestamptz NOT NULL
);
CREATE INDEX ON capfirm.amended_terms (nomination_id, id);

CALL capfirm.make_append_only('event', 'event_cancellation', 'filing_withdrawal', 'amended_terms');
