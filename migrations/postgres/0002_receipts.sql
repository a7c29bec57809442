-- Format 1 works beside both of these, so `needs` stays as it is.

-- A row for each write that a user waits for, so that a second try of it changes nothing.
CREATE TABLE receipts (stamp WORD PRIMARY KEY, made BIGINT NOT NULL);

-- A link's id is its secret. Statements name a link by this digest, since their text may be logged.
CREATE INDEX shares_by_digest ON shares (sha256(decode(id, 'escape')));
