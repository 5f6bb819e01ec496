-- Incidents: whatever the gateway has refused, ignored or could not match.
-- node and node_serial name a row for the daemon that wrote it, which adds repeats to the row.
CREATE TABLE incidents (
    id          BIGINT PRIMARY KEY,
    node        BIGINT NOT NULL,
    node_serial BIGINT NOT NULL,
    kind        TEXT NOT NULL,
    detail      TEXT NOT NULL,
    partner     TEXT,
    smsc        TEXT,
    number      TEXT,
    message     BIGINT,          -- the id of a delivery or of an inbound message
    first_at    BIGINT NOT NULL,
    last_at     BIGINT NOT NULL,
    occurrences BIGINT NOT NULL,
    is_left_out BIGINT NOT NULL, -- 1 if the row counts the incidents that were over the rate limit
    is_unauthenticated BIGINT NOT NULL DEFAULT 0  -- 1 if the caller had not proved who it was
);
CREATE UNIQUE INDEX incidents_of_nodes ON incidents (node, node_serial);
CREATE INDEX incidents_of_messages ON incidents (message) WHERE message IS NOT NULL;

-- PDU traces. A trace records the PDUs of the link smsc, or those about the phone number.
CREATE TABLE traces (
    id       BIGINT PRIMARY KEY,
    smsc     TEXT,
    number   TEXT,
    ends_at  BIGINT NOT NULL,
    max_pdus BIGINT NOT NULL,
    pdus     BIGINT NOT NULL  -- how many PDUs the trace has recorded
);

-- The PDUs that the traces have recorded, decoded and with their secrets masked.
CREATE TABLE traced_pdus (
    id    BIGINT PRIMARY KEY,
    trace BIGINT NOT NULL,
    at    BIGINT NOT NULL,
    pdu   TEXT NOT NULL -- JSON
);
CREATE INDEX traced_pdus_of_traces ON traced_pdus (trace, id);

-- The registration from which the partner has polled the message, for handing it out again.
ALTER TABLE inbound ADD COLUMN polled_from TEXT;

-- Set if the callback's last attempt made its whole lane pause. No callback of the lane is sent
-- before this time.
ALTER TABLE callbacks ADD COLUMN paused_until BIGINT;
CREATE INDEX callbacks_paused ON callbacks (paused_until) WHERE paused_until IS NOT NULL;

-- How each SMSC account was last seen to spell message ids in its receipts.
CREATE TABLE id_forms (
    account      TEXT PRIMARY KEY,
    form         TEXT NOT NULL, -- JSON
    confirmed_at BIGINT NOT NULL
);
