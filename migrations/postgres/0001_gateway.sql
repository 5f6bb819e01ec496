-- Times are milliseconds since the Unix epoch. Ids rise with time. Columns marked JSON hold a type of src/model.

CREATE TABLE partners (
    id      TEXT PRIMARY KEY,
    since   BIGINT NOT NULL,
    secrets TEXT NOT NULL, -- JSON, sealed with the key file
    profile TEXT NOT NULL  -- JSON
);

CREATE TABLE routes (
    partner TEXT NOT NULL,
    kind    TEXT NOT NULL,
    name    TEXT NOT NULL,
    route   TEXT NOT NULL, -- JSON
    PRIMARY KEY (partner, kind, name)
);

-- The deliveries of a request have the ids from its own id up to id + recipients - 1.
CREATE TABLE requests (
    id          BIGINT PRIMARY KEY,
    partner     TEXT NOT NULL,
    sender      TEXT NOT NULL,
    account     TEXT NOT NULL, -- the sender under which it is listed
    recipients  BIGINT NOT NULL,
    accepted_at BIGINT NOT NULL,
    client_key  TEXT,          -- for idempotency, with a hash of the content
    fingerprint TEXT,
    receipt     TEXT,          -- JSON
    charging    TEXT,          -- JSON
    content     TEXT NOT NULL, -- JSON
    details     TEXT           -- JSON
);
CREATE INDEX requests_listed ON requests (partner, account, id);
CREATE UNIQUE INDEX requests_key ON requests (client_key) WHERE client_key IS NOT NULL;

-- Also the outbox of the SMSC links: a row with ready_at is work, and claimed_by names the run that holds it.
CREATE TABLE deliveries (
    id         BIGINT PRIMARY KEY,
    request_id BIGINT NOT NULL,
    partner    TEXT NOT NULL,
    written    TEXT NOT NULL,
    number     TEXT,
    status     TEXT NOT NULL,
    changed_at BIGINT NOT NULL,
    due_at     BIGINT,
    lane       TEXT,
    ready_at   BIGINT,
    claimed_by BIGINT,
    state      TEXT NOT NULL -- JSON
);
CREATE INDEX deliveries_due ON deliveries (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX deliveries_backlog ON deliveries (partner, lane, ready_at, id) WHERE ready_at IS NOT NULL AND claimed_by IS NULL;

-- The parts that still wait for a receipt, by the SMSC's normalised message id.
CREATE TABLE open_parts (
    smsc        TEXT NOT NULL,
    part_key    TEXT NOT NULL,
    delivery_id BIGINT NOT NULL,
    PRIMARY KEY (smsc, part_key, delivery_id)
);

-- Receipts that matched no open part, once under each key that they may stand for.
CREATE TABLE orphan_receipts (
    id       BIGINT NOT NULL,
    smsc     TEXT NOT NULL,
    part_key TEXT NOT NULL,
    receipt  TEXT NOT NULL, -- JSON
    PRIMARY KEY (id, part_key)
);
CREATE INDEX orphan_receipts_key ON orphan_receipts (smsc, part_key);

-- Long inbound messages, while their parts arrive.
CREATE TABLE assemblies (
    name   TEXT PRIMARY KEY,
    sender TEXT NOT NULL,
    number TEXT NOT NULL,
    due_at BIGINT NOT NULL,
    state  TEXT NOT NULL -- JSON
);
CREATE INDEX assemblies_due ON assemblies (due_at);

-- partner is NULL for a message that reached nobody. registration is set until the partner has polled the message.
CREATE TABLE inbound (
    id           BIGINT PRIMARY KEY,
    partner      TEXT,
    registration TEXT,
    sender       TEXT NOT NULL,
    number       TEXT NOT NULL,
    received_at  BIGINT NOT NULL,
    content      TEXT NOT NULL -- JSON
);
CREATE INDEX inbound_pending ON inbound (partner, registration, id) WHERE registration IS NOT NULL;

-- The folders of partners in the mailbox paradigm. id is that of a delivery or of an inbound message.
CREATE TABLE mailbox (
    id      BIGINT PRIMARY KEY,
    partner TEXT NOT NULL,
    folder  TEXT NOT NULL,
    is_read BIGINT NOT NULL
);
CREATE INDEX mailbox_folders ON mailbox (partner, folder, id, is_read);

-- Which partner, of those that take replies, last wrote to a phone from a number.
CREATE TABLE conversations (
    number     TEXT NOT NULL,
    phone      TEXT NOT NULL,
    partner    TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (number, phone)
);
CREATE INDEX conversations_expiry ON conversations (expires_at);

-- The outbox of the callback sender. A row without ready_at is parked.
CREATE TABLE callbacks (
    id         BIGINT PRIMARY KEY,
    partner    TEXT NOT NULL,
    lane       TEXT NOT NULL,
    ready_at   BIGINT,
    claimed_by BIGINT,
    since      BIGINT NOT NULL,
    attempts   BIGINT NOT NULL,
    last_error TEXT,
    target     TEXT NOT NULL, -- JSON
    news       TEXT NOT NULL  -- JSON
);
CREATE INDEX callbacks_backlog ON callbacks (partner, lane, ready_at, id) WHERE ready_at IS NOT NULL AND claimed_by IS NULL;
CREATE INDEX callbacks_parked ON callbacks (id) WHERE ready_at IS NULL;

-- Password digests that were used and must not be used again.
CREATE TABLE nonces (
    digest     TEXT PRIMARY KEY,
    expires_at BIGINT NOT NULL
);
CREATE INDEX nonces_expiry ON nonces (expires_at);
