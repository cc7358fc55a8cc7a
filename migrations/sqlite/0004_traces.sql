-- Traces, shares, trusted volunteers, withheld gaps, and imports that can be removed.
-- The conventions are those of the first migration. Each default is what the first release's rows mean.

ALTER TABLE volunteers ADD COLUMN trusted INTEGER NOT NULL DEFAULT 0;
-- The work of their valid results since the last wrong one, in microseconds of the reference core.
ALTER TABLE volunteers ADD COLUMN clean_work INTEGER NOT NULL DEFAULT 0;

-- A plan that is NULL, here and below, is descent-1 from a minimum length of 10, and otherwise sieve-1.
ALTER TABLE ranges ADD COLUMN plan TEXT;
ALTER TABLE ranges ADD COLUMN in_shares INTEGER NOT NULL DEFAULT 0; -- its units are shares, not intervals
ALTER TABLE ranges ADD COLUMN trusted_quorum INTEGER NOT NULL DEFAULT 0; -- each quorum needs a trusted volunteer

ALTER TABLE units ADD COLUMN plan TEXT;
ALTER TABLE units ADD COLUMN share TEXT; -- "I/N"; unit_from and unit_to are then its nominal slice
ALTER TABLE units ADD COLUMN whole_from TEXT; -- this and the next: the range that it is a share of
ALTER TABLE units ADD COLUMN whole_to TEXT;
ALTER TABLE units ADD COLUMN trusted_quorum INTEGER NOT NULL DEFAULT 0;
ALTER TABLE units ADD COLUMN held_back INTEGER NOT NULL DEFAULT 0; -- verified, but its gaps are not public yet
ALTER TABLE units ADD COLUMN tasks_run INTEGER NOT NULL DEFAULT 0; -- by the server
ALTER TABLE units ADD COLUMN own_fingerprint TEXT; -- of the server's own trace, if it has searched all of the unit
ALTER TABLE units ADD COLUMN known_digests TEXT NOT NULL DEFAULT ''; -- "TASK:DIGEST" of tasks that caught a false trace
-- Its holders may now end in "trace" (only for clients that send one) and "trusted" (one place is kept for them).
UPDATE units SET stale = 1 WHERE state <> 'verified';

-- A lease may now also be revoked by the admin, or superseded by its volunteer's result on another.
ALTER TABLE leases ADD COLUMN traced INTEGER; -- whether it asked for a trace; NULL if the first release issued it
ALTER TABLE leases ADD COLUMN due_at INTEGER; -- from then on it keeps nobody else from the unit
ALTER TABLE leases ADD COLUMN overdue INTEGER NOT NULL DEFAULT 0; -- its unit has been settled since then
UPDATE leases SET due_at = issued_at + 43200000 WHERE state = 'active';
UPDATE leases SET state = 'superseded' WHERE state IN ('expired', 'released', 'withdrawn')
  AND EXISTS (SELECT 1 FROM results WHERE results.unit_id = leases.unit_id AND results.lease_id > leases.id
                                      AND results.volunteer_id + 0 = leases.volunteer_id);
CREATE INDEX leases_falling_due ON leases (due_at) WHERE state = 'active' AND overdue = 0;

-- A result's state may now also be failed: the server could not check it.
ALTER TABLE results ADD COLUMN arrival TEXT NOT NULL DEFAULT 'expected'; -- were it without a trace: expected, late or unasked
ALTER TABLE results ADD COLUMN evidence TEXT NOT NULL DEFAULT 'first_release'; -- what shows that it was searched
ALTER TABLE results ADD COLUMN fingerprint TEXT; -- of its trace, once that has passed
ALTER TABLE results ADD COLUMN trace TEXT; -- JSON, as it was sent; a secret
DROP INDEX results_unchecked;

-- Checked gaps of units that are not verified. No public route reads this table.
CREATE TABLE withheld_gaps (
    start     TEXT NOT NULL PRIMARY KEY,
    length    INTEGER NOT NULL,
    result_id INTEGER,
    unit_id   INTEGER,
    found_at  INTEGER
) WITHOUT ROWID;

-- Which share holds each known gap of a range of shares, public or withheld.
CREATE TABLE share_gaps (
    range_id  INTEGER NOT NULL REFERENCES ranges,
    unit_from TEXT NOT NULL, -- the start of the share's nominal slice
    start     TEXT NOT NULL,
    length    INTEGER NOT NULL,
    PRIMARY KEY (range_id, unit_from, start)
) WITHOUT ROWID;

CREATE TABLE imports (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    source     TEXT NOT NULL,
    kind       TEXT NOT NULL, -- history, units, sheet, gap, or earlier: all that the first release took from the source
    created_at INTEGER
);
INSERT INTO imports (source, kind)
SELECT source, 'earlier' FROM (SELECT source FROM imported_ranges UNION SELECT source FROM gap_credits) AS sources
ORDER BY source;

ALTER TABLE gap_credits ADD COLUMN import_id INTEGER;
UPDATE gap_credits SET import_id = (SELECT id FROM imports WHERE imports.source = gap_credits.source);
CREATE INDEX gap_credits_by_import ON gap_credits (import_id);

ALTER TABLE imported_ranges ADD COLUMN import_id INTEGER;
ALTER TABLE imported_ranges ADD COLUMN verified INTEGER NOT NULL DEFAULT 1; -- where it was searched, or by the admin's word
ALTER TABLE imported_ranges ADD COLUMN refuted_by TEXT; -- the start of a gap that it lacks
ALTER TABLE imported_ranges ADD COLUMN plan TEXT;
ALTER TABLE imported_ranges ADD COLUMN share TEXT;
ALTER TABLE imported_ranges ADD COLUMN whole_from TEXT; -- this and the next: its span, unless it is a share
ALTER TABLE imported_ranges ADD COLUMN whole_to TEXT;
UPDATE imported_ranges SET whole_from = span_from, whole_to = span_to,
                           import_id = (SELECT id FROM imports WHERE imports.source = imported_ranges.source);
CREATE INDEX imported_ranges_by_import ON imported_ranges (import_id);
CREATE INDEX imported_ranges_by_end ON imported_ranges (whole_to);
