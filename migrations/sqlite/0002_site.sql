-- What the pages and the imports add. The conventions are those of the first migration.

-- A computer's adjoining units with a valid result, merged.
CREATE TABLE stretches (
    id           INTEGER PRIMARY KEY,
    volunteer_id INTEGER NOT NULL REFERENCES volunteers,
    computer_id  INTEGER NOT NULL REFERENCES computers,
    min_length   INTEGER NOT NULL,
    span_from    TEXT NOT NULL,
    span_to      TEXT NOT NULL,
    completed_at INTEGER NOT NULL,
    UNIQUE (computer_id, min_length, span_from)
);
CREATE INDEX stretches_by_start ON stretches (span_from, id);
CREATE INDEX stretches_by_volunteer ON stretches (volunteer_id, span_from, id);

CREATE TABLE hourly_work (
    hour     INTEGER NOT NULL PRIMARY KEY, -- since 1970
    integers TEXT NOT NULL
);

-- Credit for results of this month and the one before, so that the recent leaderboard is read in its order.
CREATE TABLE recent_credit (
    month        INTEGER NOT NULL, -- 12 × year + month − 1
    volunteer_id INTEGER NOT NULL REFERENCES volunteers,
    verified     TEXT NOT NULL,
    pending      TEXT NOT NULL,
    PRIMARY KEY (month, volunteer_id)
);
CREATE INDEX recent_credit_by_credit ON recent_credit (month, verified, pending, volunteer_id);

-- Ranges that were searched elsewhere.
CREATE TABLE imported_ranges (
    id         INTEGER PRIMARY KEY,
    source     TEXT NOT NULL, -- paper, project or admin
    volunteer  TEXT NOT NULL,
    computer   TEXT NOT NULL,
    span_from  TEXT NOT NULL,
    span_to    TEXT NOT NULL,
    min_length INTEGER NOT NULL,
    completed  TEXT, -- a date
    unit       TEXT, -- its line of the export of units, if it came as one
    UNIQUE (span_from, span_to, min_length, volunteer, computer)
);
CREATE INDEX imported_ranges_by_start ON imported_ranges (source, span_from, id);
CREATE INDEX imported_ranges_by_volunteer ON imported_ranges (source, volunteer, span_from, id);

CREATE TABLE imported_people (
    source    TEXT NOT NULL,
    volunteer TEXT NOT NULL,
    ranges    INTEGER NOT NULL,
    integers  TEXT NOT NULL,
    PRIMARY KEY (source, volunteer)
);

-- The factors of records and bounds, which can take seconds to find.
CREATE TABLE certificates (
    start   TEXT NOT NULL PRIMARY KEY REFERENCES gaps,
    factors TEXT NOT NULL -- JSON: from the integer before the gap to the one after, a list of [prime, exponent] each
);

CREATE INDEX gap_credits_notable ON gap_credits (start) WHERE kind <> 'listed';
