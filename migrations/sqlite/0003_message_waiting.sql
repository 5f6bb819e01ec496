-- The SIP subscriptions and registrations that are told of a mailbox's counts. It is the notifier's outbox too.
CREATE TABLE watchers (
    id          TEXT PRIMARY KEY,
    digits      TEXT NOT NULL,
    expires_at  BIGINT NOT NULL, -- 0 once it is revoked
    due_at      BIGINT,          -- NULL while a notice is under way
    quiet_until BIGINT NOT NULL, -- no change is told before this
    changed     BIGINT NOT NULL, -- 1 if there is a change that no notice holds
    watch       TEXT NOT NULL    -- JSON
);
CREATE INDEX watchers_owner ON watchers (digits);
CREATE INDEX watchers_due ON watchers (due_at);
