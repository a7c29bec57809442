-- Times are milliseconds since the Unix epoch on this server's clock. Flags are 0 or 1.
-- `record` and similar columns hold JSON that only Granary reads.

-- With these, one statement runs on both engines.
CREATE DOMAIN blob AS bytea;
CREATE DOMAIN word AS text COLLATE "C";
CREATE FUNCTION instr(haystack bytea, needle bytea) RETURNS integer
    LANGUAGE sql IMMUTABLE AS 'SELECT position(needle IN haystack)';

-- Aborts a transaction from within, so that a guard costs no round trip.
CREATE FUNCTION refuse(step integer) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION USING ERRCODE = 'GR001', MESSAGE = step;
END $$;

-- One row.
CREATE TABLE cluster (
    id WORD PRIMARY KEY,
    seed WORD NOT NULL,
    secret_check WORD,
    -- Set by a node that remembers more than this catalog does.
    suspect BIGINT NOT NULL
);

CREATE TABLE nodes (
    name WORD PRIMARY KEY,
    site WORD NOT NULL,
    url TEXT NOT NULL,
    -- Tell a new data folder, and a second process, from the ones that registered.
    folder WORD NOT NULL,
    run WORD NOT NULL,
    -- Only ever grows.
    beats BIGINT NOT NULL,
    -- The beat at which rows last left its inbox. A folder that is older has not heard them.
    cleared BIGINT NOT NULL DEFAULT 0,
    lease_ms BIGINT NOT NULL,
    seen BIGINT NOT NULL,
    draining BIGINT NOT NULL DEFAULT 0,
    lost BIGINT NOT NULL DEFAULT 0,
    -- How long it had a lease, and had none, until `seen`. Both fade.
    up_ms BIGINT NOT NULL DEFAULT 0,
    down_ms BIGINT NOT NULL DEFAULT 0,
    status TEXT NOT NULL
);

CREATE TABLE removed_folders (folder WORD PRIMARY KEY);

-- Each node's inbox: records that it must forget. A row goes when the node has done so.
CREATE TABLE changes (
    node WORD NOT NULL,
    stamp WORD NOT NULL,
    subject BLOB NOT NULL,
    PRIMARY KEY (node, stamp)
);
CREATE INDEX changes_by_subject ON changes (subject);

CREATE TABLE reports (
    kind WORD NOT NULL,
    node WORD NOT NULL,
    body TEXT NOT NULL,
    made BIGINT NOT NULL,
    PRIMARY KEY (kind, node)
);

CREATE TABLE users (name WORD PRIMARY KEY, admin BIGINT NOT NULL, created BIGINT NOT NULL);

CREATE TABLE tokens (id WORD PRIMARY KEY, owner WORD NOT NULL, record TEXT NOT NULL);

CREATE TABLE buckets (
    name WORD PRIMARY KEY,
    owner WORD NOT NULL,
    created BIGINT NOT NULL,
    revision BIGINT NOT NULL,
    quota BIGINT,
    min_copies BIGINT NOT NULL,
    -- The sizes of its blobs when they were last counted, if its policy needs them.
    census TEXT,
    record TEXT NOT NULL
);

-- Spread over shards, so that commits to one bucket do not queue on one row.
CREATE TABLE usage (
    bucket WORD NOT NULL,
    shard BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    files BIGINT NOT NULL,
    PRIMARY KEY (bucket, shard)
);

-- Keys are bytes: they sort alike under every locale and may hold NUL.
CREATE TABLE files (
    bucket WORD NOT NULL,
    key BLOB NOT NULL,
    version WORD NOT NULL,
    PRIMARY KEY (bucket, key)
);

CREATE TABLE versions (
    id WORD PRIMARY KEY,
    bucket WORD NOT NULL,
    key BLOB NOT NULL,
    -- The commit order among the versions of one key.
    ordinal BIGINT NOT NULL,
    -- Whether the key held a version then, for the answer to a repeated commit.
    replaces BIGINT NOT NULL DEFAULT 0,
    size BIGINT NOT NULL,
    etag TEXT NOT NULL,
    file TEXT NOT NULL,
    parts TEXT NOT NULL,
    extra TEXT NOT NULL,
    -- When it stopped being current, when its grace ends, and when a node last was sending it.
    retired BIGINT,
    expires BIGINT,
    sent BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX versions_by_name ON versions (bucket, key, ordinal);
CREATE INDEX versions_by_expiry ON versions (expires) WHERE expires IS NOT NULL;

CREATE TABLE parts (version WORD NOT NULL, blob WORD NOT NULL, PRIMARY KEY (version, blob));
CREATE INDEX parts_by_blob ON parts (blob);

-- Uploads in parts. `id` is that of the version they become, and `bytes` counts against the quota.
CREATE TABLE multiparts (
    id WORD PRIMARY KEY,
    bucket WORD NOT NULL,
    key BLOB NOT NULL,
    record TEXT NOT NULL,
    bytes BIGINT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX multiparts_by_name ON multiparts (bucket, key, id);

-- Their parts: versions that were never current, so `expires` is set and `retired` is not.
CREATE TABLE drafts (
    multipart WORD NOT NULL,
    number BIGINT NOT NULL,
    version WORD NOT NULL,
    PRIMARY KEY (multipart, number)
);

CREATE TABLE blobs (
    id WORD PRIMARY KEY,
    size BIGINT NOT NULL,
    blake3 WORD NOT NULL,
    -- Changes with the list of copies, so that only one of several plans is carried out.
    revision WORD NOT NULL DEFAULT '',
    -- When its copies are next planned. Endangered blobs have tiny values and so come first.
    review BIGINT,
    -- The positive word that its bytes may go.
    gone BIGINT,
    created BIGINT NOT NULL,
    -- The node that took the upload.
    origin WORD,
    -- When a link to it was last made.
    shared BIGINT
);
CREATE INDEX blobs_by_review ON blobs (review) WHERE review IS NOT NULL;
CREATE INDEX blobs_by_gone ON blobs (gone) WHERE gone IS NOT NULL;

CREATE TABLE replicas (
    blob WORD NOT NULL,
    node WORD NOT NULL,
    state WORD NOT NULL,
    reason TEXT NOT NULL,
    since BIGINT NOT NULL,
    -- What a copy that may be evicted starts with; null for one that is required.
    worth BIGINT,
    PRIMARY KEY (blob, node)
);
CREATE INDEX replicas_by_node ON replicas (node, blob);
CREATE INDEX replicas_pulling ON replicas (node, since) WHERE state = 'pulling';

-- The listed copies of backups as of their last review, and their sum for each node.
CREATE TABLE contracts (
    blob WORD NOT NULL,
    node WORD NOT NULL,
    size BIGINT NOT NULL,
    PRIMARY KEY (blob, node)
);
CREATE TABLE loads (node WORD PRIMARY KEY, bytes BIGINT NOT NULL);

-- Tells a node to read what the catalog now says of a blob. A newer order replaces an older.
CREATE TABLE orders (
    node WORD NOT NULL,
    blob WORD NOT NULL,
    stamp WORD NOT NULL,
    PRIMARY KEY (node, blob)
);

-- Walks over the blobs in id order, marking for review those of a node, of a bucket, or all.
CREATE TABLE surveys (
    kind WORD NOT NULL,
    name WORD NOT NULL,
    done WORD NOT NULL DEFAULT '',
    upto WORD NOT NULL DEFAULT '',
    PRIMARY KEY (kind, name)
);

CREATE TABLE shares (
    id WORD PRIMARY KEY,
    owner WORD NOT NULL,
    bucket WORD NOT NULL,
    record TEXT NOT NULL,
    downloads BIGINT NOT NULL DEFAULT 0,
    revoked BIGINT NOT NULL DEFAULT 0,
    -- When it expires or was revoked.
    ends BIGINT
);
CREATE INDEX shares_by_owner ON shares (owner);
CREATE INDEX shares_by_end ON shares (ends) WHERE ends IS NOT NULL;

-- Downloads of links with a cap. `client` is a keyed hash of the address and the file.
CREATE TABLE claims (
    share WORD NOT NULL,
    client WORD NOT NULL,
    finished BIGINT NOT NULL,
    made BIGINT NOT NULL,
    PRIMARY KEY (share, client)
);
