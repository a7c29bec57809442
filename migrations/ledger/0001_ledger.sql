-- One node's own notes, in SQLite beside its blobs.

-- Single values as JSON: who this node is, and what it last heard.
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;

CREATE TABLE holdings (
    blob TEXT PRIMARY KEY,
    size INTEGER NOT NULL,
    blake3 TEXT NOT NULL,
    state TEXT NOT NULL,
    -- Less than `size` for a partial copy.
    bytes INTEGER NOT NULL,
    -- Whether it may give way to another copy. The lowest worth does so first.
    yields INTEGER NOT NULL,
    worth INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX holdings_by_worth ON holdings (worth) WHERE yields = 1;

-- Kept by triggers, so that a start reads one row however much the node holds.
CREATE TABLE totals (bytes INTEGER NOT NULL, yielding INTEGER NOT NULL) STRICT;
INSERT INTO totals VALUES (0, 0);
CREATE TRIGGER holding_added AFTER INSERT ON holdings BEGIN
    UPDATE totals SET bytes = bytes + new.bytes, yielding = yielding + new.bytes * new.yields;
END;
CREATE TRIGGER holding_changed AFTER UPDATE OF bytes, yields ON holdings BEGIN
    UPDATE totals SET bytes = bytes + new.bytes - old.bytes,
        yielding = yielding + new.bytes * new.yields - old.bytes * old.yields;
END;
CREATE TRIGGER holding_removed AFTER DELETE ON holdings BEGIN
    UPDATE totals SET bytes = bytes - old.bytes, yielding = yielding - old.bytes * old.yields;
END;

-- The committed versions that the held blobs belong to, from which a lost catalog is rebuilt.
CREATE TABLE names (
    version TEXT PRIMARY KEY,
    subject BLOB NOT NULL,
    ordinal INTEGER NOT NULL,
    record TEXT NOT NULL,
    -- The tombstone: when this node learned that the version was replaced or deleted.
    ended INTEGER
) STRICT;
CREATE INDEX names_by_subject ON names (subject);
CREATE INDEX names_by_end ON names (ended) WHERE ended IS NOT NULL;

CREATE TABLE uses (
    blob TEXT NOT NULL,
    version TEXT NOT NULL,
    PRIMARY KEY (blob, version)
) STRICT, WITHOUT ROWID;
CREATE INDEX uses_by_version ON uses (version);

-- Catalog records as last seen.
CREATE TABLE records (subject BLOB PRIMARY KEY, record TEXT NOT NULL, saved INTEGER NOT NULL) STRICT;
