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
CREATE INDEX orphan_receipts_unchecked ON orphan_receipts (id) WHERE is_unchecked = 1;

-- Each transaction uses the 2^20 ids of the block nextval('id_blocks') + id_offset. Any role may draw
-- from the sequence, so that the daemon's role needs rights on rows only.
CREATE SEQUENCE id_blocks;
GRANT USAGE, SELECT ON SEQUENCE id_blocks TO PUBLIC;
ALTER TABLE cluster ADD COLUMN id_offset BIGINT NOT NULL DEFAULT 0;
UPDATE cluster SET id_offset = last_id >> 20;

-- Version 0.2 reads last_id at the start of every write, so from here on its writes all fail.
ALTER TABLE cluster DROP COLUMN last_id;
-- A node may write only if it knows the migration with this version.
ALTER TABLE cluster ADD COLUMN oldest_writer BIGINT NOT NULL DEFAULT 6;

-- The last commit of each node, named by the first of its ids, for when the answer to COMMIT is lost.
CREATE TABLE commits (
    node BIGINT NOT NULL,
    id   BIGINT NOT NULL,
    at   BIGINT NOT NULL, -- by the database's clock
    PRIMARY KEY (node, id)
);

-- The parts that a partner with a daily quota has used. A commit replaces the row instead of updating
-- it, so that the index finds the live row first, however many dead ones a long backup keeps.
CREATE TABLE quota_counters (
    partner TEXT NOT NULL,
    day     BIGINT NOT NULL,
    used    BIGINT NOT NULL,
    quota   BIGINT NOT NULL,
    PRIMARY KEY (partner, day, used),
    CONSTRAINT within_quota CHECK (used <= quota)
);

-- By default a table is vacuumed once a fifth of it is dead. That is too late for a queue that keeps
-- its history, whose indexes of waiting work would fill with dead entries.
ALTER TABLE deliveries SET (
    autovacuum_vacuum_scale_factor = 0.02, autovacuum_analyze_scale_factor = 0.02);
ALTER TABLE requests SET (autovacuum_vacuum_scale_factor = 0.02);
ALTER TABLE attempts SET (autovacuum_vacuum_scale_factor = 0.02);
ALTER TABLE batch_numbers SET (autovacuum_vacuum_scale_factor = 0.02);
ALTER TABLE inbound SET (autovacuum_vacuum_scale_factor = 0.02);
ALTER TABLE callbacks SET (autovacuum_vacuum_scale_factor = 0.02);
ALTER TABLE open_parts SET (autovacuum_vacuum_scale_factor = 0.02);
