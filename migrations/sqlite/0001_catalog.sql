-- The tables of ../postgres/0001_catalog.sql, which explains them.

CREATE TABLE cluster (
    id TEXT PRIMARY KEY,
    seed TEXT NOT NULL,
    secret_check TEXT,
    suspect INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE nodes (
    name TEXT PRIMARY KEY,
    site TEXT NOT NULL,
    url TEXT NOT NULL,
    folder TEXT NOT NULL,
    run TEXT NOT NULL,
    beats INTEGER NOT NULL,
    cleared INTEGER NOT NULL DEFAULT 0,
    lease_ms INTEGER NOT NULL,
    seen INTEGER NOT NULL,
    draining INTEGER NOT NULL DEFAULT 0,
    lost INTEGER NOT NULL DEFAULT 0,
    up_ms INTEGER NOT NULL DEFAULT 0,
    down_ms INTEGER NOT NULL DEFAULT 0,
    status TEXT NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE removed_folders (folder TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;

CREATE TABLE changes (
    node TEXT NOT NULL,
    stamp TEXT NOT NULL,
    subject BLOB NOT NULL,
    PRIMARY KEY (node, stamp)
) STRICT, WITHOUT ROWID;
CREATE INDEX changes_by_subject ON changes (subject);

CREATE TABLE reports (
    kind TEXT NOT NULL,
    node TEXT NOT NULL,
    body TEXT NOT NULL,
    made INTEGER NOT NULL,
    PRIMARY KEY (kind, node)
) STRICT;

CREATE TABLE users (name TEXT PRIMARY KEY, admin INTEGER NOT NULL, created INTEGER NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE tokens (id TEXT PRIMARY KEY, owner TEXT NOT NULL, record TEXT NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE buckets (
    name TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    created INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    quota INTEGER,
    min_copies INTEGER NOT NULL,
    census TEXT,
    record TEXT NOT NULL
) STRICT;

CREATE TABLE usage (
    bucket TEXT NOT NULL,
    shard INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    files INTEGER NOT NULL,
    PRIMARY KEY (bucket, shard)
) STRICT, WITHOUT ROWID;

CREATE TABLE files (
    bucket TEXT NOT NULL,
    key BLOB NOT NULL,
    version TEXT NOT NULL,
    PRIMARY KEY (bucket, key)
) STRICT, WITHOUT ROWID;

CREATE TABLE versions (
    id TEXT PRIMARY KEY,
    bucket TEXT NOT NULL,
    key BLOB NOT NULL,
    ordinal INTEGER NOT NULL,
    -- Whether the key held a version then, for the answer to a repeated commit.
    replaces INTEGER NOT NULL DEFAULT 0,
    size INTEGER NOT NULL,
    etag TEXT NOT NULL,
    file TEXT NOT NULL,
    parts TEXT NOT NULL,
    extra TEXT NOT NULL,
    retired INTEGER,
    expires INTEGER,
    sent INTEGER NOT NULL DEFAULT 0
) STRICT;
CREATE INDEX versions_by_name ON versions (bucket, key, ordinal);
CREATE INDEX versions_by_expiry ON versions (expires) WHERE expires IS NOT NULL;

CREATE TABLE parts (version TEXT NOT NULL, blob TEXT NOT NULL, PRIMARY KEY (version, blob)) STRICT, WITHOUT ROWID;
CREATE INDEX parts_by_blob ON parts (blob);

CREATE TABLE multiparts (
    id TEXT PRIMARY KEY,
    bucket TEXT NOT NULL,
    key BLOB NOT NULL,
    record TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    expires INTEGER NOT NULL
) STRICT;
CREATE INDEX multiparts_by_name ON multiparts (bucket, key, id);

CREATE TABLE drafts (
    multipart TEXT NOT NULL,
    number INTEGER NOT NULL,
    version TEXT NOT NULL,
    PRIMARY KEY (multipart, number)
) STRICT, WITHOUT ROWID;

CREATE TABLE blobs (
    id TEXT PRIMARY KEY,
    size INTEGER NOT NULL,
    blake3 TEXT NOT NULL,
    revision TEXT NOT NULL DEFAULT '',
    review INTEGER,
    gone INTEGER,
    created INTEGER NOT NULL,
    origin TEXT,
    shared INTEGER
) STRICT, WITHOUT ROWID;
CREATE INDEX blobs_by_review ON blobs (review) WHERE review IS NOT NULL;
CREATE INDEX blobs_by_gone ON blobs (gone) WHERE gone IS NOT NULL;

CREATE TABLE replicas (
    blob TEXT NOT NULL,
    node TEXT NOT NULL,
    state TEXT NOT NULL,
    reason TEXT NOT NULL,
    since INTEGER NOT NULL,
    worth INTEGER,
    PRIMARY KEY (blob, node)
) STRICT, WITHOUT ROWID;
CREATE INDEX replicas_by_node ON replicas (node, blob);
CREATE INDEX replicas_pulling ON replicas (node, since) WHERE state = 'pulling';

CREATE TABLE contracts (
    blob TEXT NOT NULL,
    node TEXT NOT NULL,
    size INTEGER NOT NULL,
    PRIMARY KEY (blob, node)
) STRICT, WITHOUT ROWID;
CREATE TABLE loads (node TEXT PRIMARY KEY, bytes INTEGER NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE orders (
    node TEXT NOT NULL,
    blob TEXT NOT NULL,
    stamp TEXT NOT NULL,
    PRIMARY KEY (node, blob)
) STRICT, WITHOUT ROWID;

CREATE TABLE surveys (
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    done TEXT NOT NULL DEFAULT '',
    upto TEXT NOT NULL DEFAULT '',
    PRIMARY KEY (kind, name)
) STRICT, WITHOUT ROWID;

CREATE TABLE shares (
    id TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    bucket TEXT NOT NULL,
    record TEXT NOT NULL,
    downloads INTEGER NOT NULL DEFAULT 0,
    revoked INTEGER NOT NULL DEFAULT 0,
    ends INTEGER
) STRICT;
CREATE INDEX shares_by_owner ON shares (owner);
CREATE INDEX shares_by_end ON shares (ends) WHERE ends IS NOT NULL;

CREATE TABLE claims (
    share TEXT NOT NULL,
    client TEXT NOT NULL,
    finished INTEGER NOT NULL,
    made INTEGER NOT NULL,
    PRIMARY KEY (share, client)
) STRICT, WITHOUT ROWID;
