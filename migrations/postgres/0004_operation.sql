-- day counts from the Unix epoch, in UTC. tariff is the JSON of a charging code, currency and amount, or empty.
CREATE TABLE usage (
    day      BIGINT NOT NULL,
    partner  TEXT NOT NULL,
    outcome  TEXT NOT NULL, -- 'quota' holds the parts that count against the day's quota
    tariff   TEXT NOT NULL,
    messages BIGINT NOT NULL,
    parts    BIGINT NOT NULL,
    PRIMARY KEY (day, partner, outcome, tariff)
);
CREATE INDEX usage_waiting ON usage (partner) WHERE outcome = 'waiting';

-- What the charts show of the ten seconds from start on.
CREATE TABLE traffic (
    start     BIGINT PRIMARY KEY,
    accepted  BIGINT NOT NULL,
    received  BIGINT NOT NULL,
    delivered BIGINT NOT NULL,
    failed    BIGINT NOT NULL,
    uncertain BIGINT NOT NULL,
    waiting   BIGINT NOT NULL
);

CREATE TABLE opt_outs (
    partner TEXT NOT NULL,
    sender  TEXT NOT NULL,
    phone   TEXT NOT NULL,
    since   BIGINT NOT NULL,
    PRIMARY KEY (partner, sender, phone)
);

-- Callback attempts. subject is the id of a delivery or of an inbound message.
CREATE TABLE attempts (
    subject  BIGINT NOT NULL,
    at       BIGINT NOT NULL,
    callback BIGINT NOT NULL,
    endpoint TEXT NOT NULL,
    error    TEXT,
    retry_at BIGINT,
    PRIMARY KEY (subject, at, callback)
);
CREATE INDEX callbacks_retrying ON callbacks (id) WHERE attempts > 0;

-- The index of deliveries by number. A batch holds the deliveries up to its id that no earlier one does.
CREATE TABLE batches (
    id BIGINT PRIMARY KEY
);
CREATE TABLE batch_numbers (
    batch  BIGINT NOT NULL,
    number TEXT NOT NULL,
    id     BIGINT NOT NULL,
    PRIMARY KEY (batch, number, id)
);
CREATE INDEX deliveries_impossible ON deliveries (id) WHERE status = 'DeliveryImpossible';
CREATE INDEX deliveries_uncertain ON deliveries (id) WHERE status = 'DeliveryUncertain';
CREATE INDEX inbound_senders ON inbound (sender, id);
CREATE INDEX inbound_partners ON inbound (partner, id);

-- status is NULL until the change has been answered.
CREATE TABLE audit (
    id     BIGINT PRIMARY KEY,
    actor  TEXT NOT NULL,
    source TEXT NOT NULL,
    action TEXT NOT NULL,
    status BIGINT,
    result TEXT -- JSON
);

-- Logins to the console.
CREATE TABLE sessions (
    digest     TEXT PRIMARY KEY,
    expires_at BIGINT NOT NULL
);

-- The daemons that share the database. The claims of one that is not here are void. SQLite has none.
CREATE TABLE nodes (
    id      BIGINT PRIMARY KEY,
    beat_at BIGINT NOT NULL, -- by the database's clock
    seen    BIGINT NOT NULL, -- the last of changes that it has
    state   TEXT NOT NULL    -- JSON
);

-- The node that a phone last spoke to, which is the one that can reach it.
ALTER TABLE watchers ADD COLUMN node BIGINT;
UPDATE watchers SET due_at = 0 WHERE due_at IS NULL;

-- One row. Ids rise in the order of the commits, whichever node makes them.
CREATE TABLE cluster (
    last_id   BIGINT NOT NULL,
    key_check TEXT -- sealed with the key file, which all nodes must share
);
INSERT INTO cluster (last_id) VALUES (0);

-- The partners and routes that have changed lately, for the nodes' caches. kind and name are empty for a partner.
-- The kind 'recall' names a phone whose messages must be read again.
CREATE TABLE changes (
    id      BIGINT PRIMARY KEY,
    partner TEXT NOT NULL,
    kind    TEXT NOT NULL,
    name    TEXT NOT NULL
);

CREATE INDEX deliveries_claims ON deliveries (claimed_by) WHERE claimed_by IS NOT NULL;
CREATE INDEX callbacks_claims ON callbacks (claimed_by) WHERE claimed_by IS NOT NULL;
