-- The same tables as in ../postgres, in SQLite's types.
-- Positions and counts of integers are decimal text, padded with zeros to 39 digits, so that they sort as numbers.
-- Times are milliseconds since 1970, UTC. Flags are 0 or 1.

CREATE TABLE volunteers (
    id            INTEGER PRIMARY KEY,
    name          TEXT NOT NULL,
    folded_name   TEXT NOT NULL UNIQUE, -- without the differences of case, spacing and Unicode form
    key_prefix    TEXT NOT NULL, -- the start of key_hash, to look a key up by
    key_hash      TEXT NOT NULL,
    created_at    INTEGER NOT NULL,
    banned        INTEGER NOT NULL DEFAULT 0,
    verified      TEXT NOT NULL,
    pending       TEXT NOT NULL,
    units         INTEGER NOT NULL DEFAULT 0,
    wrong_results INTEGER NOT NULL DEFAULT 0,
    clean_streak  INTEGER NOT NULL DEFAULT 0, -- valid results since the last wrong one
    last_wrong_at INTEGER
);
CREATE INDEX volunteers_by_key ON volunteers (key_prefix);
CREATE INDEX volunteers_by_credit ON volunteers (verified, pending, id);

CREATE TABLE computers (
    id           INTEGER PRIMARY KEY,
    volunteer_id INTEGER NOT NULL REFERENCES volunteers,
    client_id    TEXT NOT NULL,
    name         TEXT NOT NULL,
    last_seen_at INTEGER NOT NULL,
    UNIQUE (volunteer_id, client_id)
);
CREATE INDEX computers_by_last_seen ON computers (last_seen_at);

CREATE TABLE ranges (
    id             INTEGER PRIMARY KEY,
    range_from     TEXT NOT NULL,
    range_to       TEXT NOT NULL,
    min_length     INTEGER NOT NULL,
    unit_size      TEXT NOT NULL,
    first_cut      TEXT NOT NULL, -- the end of the first unit
    cut_to         TEXT NOT NULL, -- units exist below this
    quorum         INTEGER NOT NULL,
    priority       INTEGER NOT NULL,
    state          TEXT NOT NULL, -- active, paused or cancelled; it is complete when every unit is verified
    created_at     INTEGER NOT NULL,
    units          INTEGER NOT NULL,
    units_searched INTEGER NOT NULL DEFAULT 0, -- the searched totals include the verified ones
    units_verified INTEGER NOT NULL DEFAULT 0,
    searched       TEXT NOT NULL,
    verified       TEXT NOT NULL,
    non_squarefree TEXT NOT NULL -- in the verified units
);

CREATE TABLE units (
    id             INTEGER PRIMARY KEY,
    range_id       INTEGER NOT NULL REFERENCES ranges,
    unit_from      TEXT NOT NULL,
    unit_to        TEXT NOT NULL,
    min_length     INTEGER NOT NULL,
    quorum         INTEGER NOT NULL,
    state          TEXT NOT NULL, -- open, searched or verified
    wanted         INTEGER NOT NULL, -- how many more leases it needs
    holders        TEXT NOT NULL, -- the ids of the volunteers who may not get it, ascending, joined by commas
    non_squarefree TEXT, -- as the server counted
    stale          INTEGER NOT NULL DEFAULT 0, -- its state is to be worked out again
    audit_rank     INTEGER, -- its place in the queue for audits, highest first
    audits         INTEGER NOT NULL DEFAULT 0,
    UNIQUE (range_id, unit_from)
);
CREATE INDEX units_wanted ON units (range_id, unit_from) WHERE wanted > 0;
CREATE INDEX units_wanted_by_holders ON units (range_id, holders, unit_from) WHERE wanted > 0;
CREATE INDEX units_stale ON units (id) WHERE stale = 1;
CREATE INDEX units_to_audit ON units (audit_rank) WHERE audit_rank IS NOT NULL;

CREATE TABLE leases (
    id           INTEGER NOT NULL PRIMARY KEY,
    unit_id      INTEGER NOT NULL REFERENCES units,
    volunteer_id INTEGER NOT NULL REFERENCES volunteers,
    computer_id  INTEGER NOT NULL REFERENCES computers,
    state        TEXT NOT NULL, -- active, submitted, expired, released or withdrawn
    issued_at    INTEGER NOT NULL,
    expires_at   INTEGER NOT NULL,
    permille     INTEGER NOT NULL DEFAULT 0 -- progress, as last reported
);
CREATE INDEX leases_by_unit ON leases (unit_id);
CREATE INDEX leases_active_by_volunteer ON leases (volunteer_id, computer_id) WHERE state = 'active';
CREATE INDEX leases_active_by_expiry ON leases (expires_at) WHERE state = 'active';

CREATE TABLE results (
    id             INTEGER PRIMARY KEY,
    lease_id       INTEGER NOT NULL UNIQUE REFERENCES leases,
    unit_id        INTEGER NOT NULL, -- this and the next two are copied from the lease
    volunteer_id   INTEGER NOT NULL,
    computer_id    INTEGER NOT NULL,
    submitted_at   INTEGER NOT NULL,
    client_version TEXT NOT NULL,
    engine         TEXT,
    state          TEXT NOT NULL, -- unchecked, valid or wrong
    fault          TEXT, -- why it is wrong
    standing       TEXT NOT NULL, -- counted towards the quorum, doubted with its volunteer, or retired by a redo
    credit         TEXT NOT NULL, -- none, claimed, pending or verified
    non_squarefree TEXT NOT NULL,
    checksum       TEXT NOT NULL,
    gap_count      INTEGER NOT NULL,
    gaps           TEXT NOT NULL -- "START LENGTH", a gap a line
);
CREATE INDEX results_by_unit ON results (unit_id);
CREATE INDEX results_by_volunteer ON results (volunteer_id, id);
CREATE INDEX results_unchecked ON results (id) WHERE state = 'unchecked';
CREATE INDEX results_unchecked_by_volunteer ON results (volunteer_id) WHERE state = 'unchecked';

-- Every gap here has been checked, and stays whatever becomes of the result that held it.
CREATE TABLE gaps (
    start     TEXT NOT NULL PRIMARY KEY,
    length    INTEGER NOT NULL,
    result_id INTEGER, -- the first valid result to hold it, with that result's unit and time
    unit_id   INTEGER,
    found_at  INTEGER
) WITHOUT ROWID;
CREATE INDEX gaps_by_length ON gaps (length, start);
CREATE INDEX gaps_by_time ON gaps (found_at) WHERE found_at IS NOT NULL;

CREATE TABLE gap_lengths (
    length      INTEGER NOT NULL PRIMARY KEY,
    first_start TEXT NOT NULL,
    gaps        INTEGER NOT NULL
);

-- Who found a gap elsewhere.
CREATE TABLE gap_credits (
    start  TEXT NOT NULL REFERENCES gaps,
    kind   TEXT NOT NULL, -- first (published as the first of its length), bound or listed
    source TEXT NOT NULL,
    finder TEXT NOT NULL,
    found  TEXT, -- a date
    PRIMARY KEY (start, kind, source)
);

-- What has been searched. Spans of one level and minimum length are merged, so they never touch.
CREATE TABLE coverage (
    level      TEXT NOT NULL, -- verified, searched (which includes verified) or published
    min_length INTEGER NOT NULL,
    span_from  TEXT NOT NULL,
    span_to    TEXT NOT NULL,
    PRIMARY KEY (level, min_length, span_from)
) WITHOUT ROWID;

CREATE TABLE coverage_kinds (
    level      TEXT NOT NULL,
    min_length INTEGER NOT NULL,
    PRIMARY KEY (level, min_length)
);
