-- What lets the server tell that it has been away, and that two copies of a client's folder are running.

CREATE TABLE clock (
    id       INTEGER NOT NULL PRIMARY KEY, -- always 1
    awake_at INTEGER NOT NULL -- when a server last said that it was running; 0 if none has
);
INSERT INTO clock (id, awake_at) SELECT 1, COALESCE(MAX(last_seen_at), 0) FROM computers;

ALTER TABLE leases ADD COLUMN time_away INTEGER NOT NULL DEFAULT 0; -- the server's, which does not count towards its age
ALTER TABLE computers ADD COLUMN runs TEXT NOT NULL DEFAULT ''; -- the ids of its latest processes, the newest last
