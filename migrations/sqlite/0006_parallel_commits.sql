-- What the nodes of a cluster need to commit side by side.

-- Changes to usage that a node has committed and not yet added to that table. Commits only insert
-- here, so they neither wait for each other nor rewrite one row again and again. SQLite has rows
-- here only after a move from PostgreSQL.
CREATE TABLE usage_changes (
    id       BIGINT PRIMARY KEY,
    node     BIGINT NOT NULL,
    day      BIGINT NOT NULL,
    partner  TEXT NOT NULL,
    outcome  TEXT NOT NULL,
    tariff   TEXT NOT NULL,
    messages BIGINT NOT NULL,
    parts    BIGINT NOT NULL
);

-- node has stored the receipt, at stored_at by its clock. is_unchecked is 1 while another node may
-- be committing the message id that the receipt names. Older rows have their time in their id.
ALTER TABLE orphan_receipts ADD COLUMN node BIGINT NOT NULL DEFAULT 0;
ALTER TABLE orphan_receipts ADD COLUMN stored_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE orphan_receipts ADD COLUMN is_unchecked BIGINT NOT NULL DEFAULT 0;
UPDATE orphan_receipts SET stored_at = (id >> 22) + 1577836800000;
CREATE INDEX orphan_receipts_age ON orphan_receipts (stored_at);
