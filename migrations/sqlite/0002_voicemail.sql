-- The content of a STATUS SMS with its passwords, sealed with the key file. content has them masked.
ALTER TABLE requests ADD COLUMN sealed TEXT;

-- digits is the number without its plus. active_at is set while visual voicemail is active.
CREATE TABLE subscribers (
    digits    TEXT PRIMARY KEY,
    number    TEXT NOT NULL,
    active_at BIGINT,
    record    TEXT NOT NULL, -- JSON
    secrets   TEXT NOT NULL  -- JSON, sealed with the key file
);
CREATE INDEX subscribers_active ON subscribers (active_at) WHERE active_at IS NOT NULL;

CREATE TABLE identities (
    uri    TEXT PRIMARY KEY,
    digits TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX identities_owner ON identities (digits);

-- Outlives its subscriber, since phones ignore UIDVALIDITY and a UID must never come again.
CREATE TABLE uids (
    digits   TEXT PRIMARY KEY,
    last_uid BIGINT NOT NULL
) WITHOUT ROWID;

CREATE TABLE voicemails (
    id          INTEGER PRIMARY KEY,
    digits      TEXT NOT NULL,
    folder      TEXT NOT NULL,
    uid         BIGINT NOT NULL,
    received_at BIGINT NOT NULL,
    expires_at  BIGINT,
    size        BIGINT NOT NULL,
    flags       TEXT NOT NULL, -- JSON
    mail        TEXT NOT NULL  -- JSON
);
CREATE UNIQUE INDEX voicemails_folders ON voicemails (digits, folder, uid);
CREATE INDEX voicemails_expiry ON voicemails (expires_at) WHERE expires_at IS NOT NULL;

-- The originals of a voicemail's attachments, apart so that listing a folder does not read them.
CREATE TABLE voicemail_media (
    id    INTEGER PRIMARY KEY,
    media BLOB NOT NULL
);
