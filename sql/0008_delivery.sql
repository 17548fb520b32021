-- What is to be sent to the grid operator, and every attempt to send it.

-- A live revision is due at a destination. `removed_at` is set while the plant file lacks that.
CREATE TABLE capfirm.outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    nomination_id bigint NOT NULL REFERENCES capfirm.nomination,
    destination_key text NOT NULL,
    destination text NOT NULL,
    format text NOT NULL,
    queued_at timestamptz NOT NULL,
    removed_at timestamptz,
    UNIQUE (nomination_id, destination_key)
);

-- Written before the first byte leaves, so that a sender that is killed leaves a trace.
CREATE TABLE capfirm.delivery_attempt (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    outbox_id bigint NOT NULL REFERENCES capfirm.outbox,
    attempted_at timestamptz NOT NULL,
    file_name text,  -- NULL, like the digests, if no file was made
    sha256 text,
    template_sha256 text
);
CREATE INDEX ON capfirm.delivery_attempt (outbox_id, id);

CREATE TABLE capfirm.delivery_outcome (
    attempt_id bigint PRIMARY KEY REFERENCES capfirm.delivery_attempt,
    ended_at timestamptz NOT NULL,
    outcome text NOT NULL CHECK (outcome IN ('delivered', 'failed', 'by_hand')),
    detail text NOT NULL
);

CALL capfirm.make_append_only('delivery_attempt', 'delivery_outcome');

-- The revisions that may be sent. One made at a gate is due by that gate.
CREATE VIEW capfirm.sendable AS
SELECT nomination.id, nomination.plant, nomination.delivery_day, nomination.revision,
       CASE WHEN plan.gate_at IS NOT NULL THEN plan.gate_at
            WHEN nomination.published_at <= day.deadline THEN day.deadline
            ELSE plan.deadline END AS due_at,
       plan.day_end,
       EXISTS (
           SELECT FROM capfirm.binding AS newer
           WHERE (newer.plant, newer.delivery_day) = (nomination.plant, nomination.delivery_day)
             AND newer.revision > nomination.revision
       ) AS superseded
FROM capfirm.nomination
JOIN capfirm.plan ON plan.id = nomination.plan_id
CROSS JOIN capfirm.deadline_of(nomination.plant, nomination.delivery_day) AS day (deadline)
WHERE nomination.kind = 'live';

-- The attempts that have ended. When an edit of a destination is undone, its earlier attempts no
-- longer count if the edit has since put another file of the same name there.
CREATE VIEW capfirm.counted_attempt AS
SELECT attempt.*, ended.ended_at, ended.outcome, ended.detail
FROM capfirm.delivery_attempt AS attempt
JOIN capfirm.delivery_outcome AS ended ON ended.attempt_id = attempt.id
JOIN capfirm.outbox ON outbox.id = attempt.outbox_id
WHERE outbox.removed_at IS NOT NULL OR NOT EXISTS (
    SELECT FROM capfirm.outbox AS edit
    JOIN capfirm.delivery_attempt AS later ON later.outbox_id = edit.id
    JOIN capfirm.delivery_outcome AS result ON result.attempt_id = later.id
    WHERE edit.nomination_id = outbox.nomination_id AND edit.removed_at IS NOT NULL
      AND rtrim(edit.destination, '/') = rtrim(outbox.destination, '/')
      AND later.id > attempt.id AND result.outcome = 'delivered'
      AND later.file_name = attempt.file_name AND later.sha256 <> attempt.sha256);

-- A gate's revision holds the closed periods of the one before it. If that one never arrived by
-- itself, it is `carried`: it arrives, late, with the first of those after it that does.
CREATE VIEW capfirm.outbox_state AS
SELECT outbox.*, plant, delivery_day, revision, due_at, day_end, superseded,
       CASE WHEN latest.outcome <> 'failed' THEN latest.outcome
            WHEN carried.outcome IS NOT NULL THEN carried.outcome
            WHEN superseded THEN 'superseded'
            WHEN removed_at IS NOT NULL THEN 'removed'
            ELSE coalesce(latest.outcome, 'waiting') END AS state,
       (SELECT count(*) FROM capfirm.delivery_attempt WHERE outbox_id = outbox.id) AS attempts,
       coalesce(carried.ended_at, (
           SELECT min(ended_at) FROM capfirm.counted_attempt  -- a repeat does not make it late
           WHERE outbox_id = outbox.id AND outcome <> 'failed' AND latest.outcome <> 'failed'
             AND (outcome = 'by_hand' OR sha256 = latest.sha256))) AS arrived_at,
       coalesce('as part of revision ' || carried.carrier, latest.detail, '') AS detail,
       latest.file_name, latest.sha256, latest.template_sha256
FROM capfirm.outbox
JOIN capfirm.sendable ON sendable.id = outbox.nomination_id
LEFT JOIN LATERAL (
    SELECT * FROM capfirm.counted_attempt WHERE outbox_id = outbox.id ORDER BY id DESC LIMIT 1
) AS latest ON true
LEFT JOIN LATERAL (
    SELECT later.revision AS carrier, attempt.outcome, attempt.ended_at
    FROM capfirm.nomination AS follower
    JOIN capfirm.plan ON plan.id = follower.plan_id
    JOIN capfirm.nomination AS later
        ON (later.plant, later.delivery_day) = (follower.plant, follower.delivery_day)
    JOIN capfirm.outbox AS sent ON sent.nomination_id = later.id
    JOIN capfirm.counted_attempt AS attempt ON attempt.outbox_id = sent.id
    WHERE latest.outcome IS DISTINCT FROM 'delivered' AND latest.outcome IS DISTINCT FROM 'by_hand'
      AND (follower.plant, follower.delivery_day) = (sendable.plant, sendable.delivery_day)
      AND follower.follows_id = sendable.id AND plan.gate_at > sendable.due_at
      AND later.revision >= follower.revision
      AND sent.destination_key = outbox.destination_key AND attempt.outcome <> 'failed'
    ORDER BY attempt.id LIMIT 1
) AS carried ON true;

CREATE VIEW capfirm.deliveries AS
SELECT plant, delivery_day, revision, destination, format, state, queued_at, due_at, arrived_at,
       attempts, detail, file_name, sha256
FROM capfirm.outbox_state;

CREATE VIEW capfirm.delivery_attempts AS
SELECT nomination.plant, nomination.delivery_day, nomination.revision, outbox.destination,
       attempt.attempted_at, ended.ended_at, coalesce(ended.outcome, 'unknown') AS outcome,
       coalesce(ended.detail, '') AS detail, attempt.file_name, attempt.sha256,
       attempt.id AS number
FROM capfirm.delivery_attempt AS attempt
JOIN capfirm.outbox ON outbox.id = attempt.outbox_id
JOIN capfirm.nomination ON nomination.id = outbox.nomination_id
LEFT JOIN capfirm.delivery_outcome AS ended ON ended.attempt_id = attempt.id;
