-- An id gives the order of rows, and not their time. Up to this migration, an id began with the
-- milliseconds since 2020, from which the existing rows get their times.
ALTER TABLE audit ADD COLUMN at BIGINT NOT NULL DEFAULT 0;
UPDATE audit SET at = (id >> 22) + 1577836800000;
CREATE INDEX audit_times ON audit (at);

ALTER TABLE traces ADD COLUMN started_at BIGINT NOT NULL DEFAULT 0;
UPDATE traces SET started_at = (id >> 22) + 1577836800000;

-- The index of messages by time, which is filled in the background. A range has the requests and
-- the inbound messages up to its id that no earlier range has.
CREATE TABLE time_ranges (
    id       INTEGER PRIMARY KEY,
    earliest BIGINT NOT NULL,
    latest   BIGINT NOT NULL
);

-- The time of the callback's last failed attempt, from which ready_at and paused_until count.
ALTER TABLE callbacks ADD COLUMN failed_at BIGINT;

CREATE INDEX deliveries_waiting ON deliveries (id) WHERE status = 'MessageWaiting';
CREATE INDEX deliveries_sent ON deliveries (id) WHERE status = 'DeliveredToNetwork';

-- The state of a scheduled message gets the time for which the partner has scheduled it. A message
-- is scheduled if it was accepted for a later time, and has not changed since.
UPDATE deliveries SET state = '{"send_at":' || ready_at || ',' || substr(state, 2)
WHERE status = 'MessageWaiting' AND ready_at > changed_at
    AND changed_at = (SELECT accepted_at FROM requests WHERE id = deliveries.request_id);
