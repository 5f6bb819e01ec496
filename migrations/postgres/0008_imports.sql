-- The checked changes of an import of subscribers that is too large for one transaction.
CREATE TABLE import_parts (
    import_id BIGINT NOT NULL,
    part      BIGINT NOT NULL,
    stored_at BIGINT NOT NULL,
    changes   TEXT NOT NULL, -- JSON, sealed with the key file
    PRIMARY KEY (import_id, part)
);

-- The imports whose parts are all stored, and are to be applied.
CREATE TABLE accepted_imports (
    id          BIGINT PRIMARY KEY,
    accepted_at BIGINT NOT NULL
);
