-- Credit in work beside credit in integers, the reasons for bans, and what an imported range rests on.
-- Work is in microseconds of the reference core. The server works out that of older results when it starts.

ALTER TABLE results ADD COLUMN work BIGINT;
CREATE INDEX results_without_work ON results (id) WHERE work IS NULL;

ALTER TABLE volunteers ADD COLUMN verified_work BIGINT NOT NULL DEFAULT 0;
ALTER TABLE volunteers ADD COLUMN pending_work BIGINT NOT NULL DEFAULT 0;
DROP INDEX volunteers_by_credit;
CREATE INDEX volunteers_by_work ON volunteers (verified_work, pending_work, id);

ALTER TABLE recent_credit ADD COLUMN verified_work BIGINT NOT NULL DEFAULT 0;
ALTER TABLE recent_credit ADD COLUMN pending_work BIGINT NOT NULL DEFAULT 0;
DROP INDEX recent_credit_by_credit;
CREATE INDEX recent_credit_by_work ON recent_credit (month, verified_work, pending_work, volunteer_id);

ALTER TABLE hourly_work ADD COLUMN work BIGINT NOT NULL DEFAULT 0;

ALTER TABLE volunteers ADD COLUMN ban_reason TEXT;

-- JSON: a [volunteer, engine] for each search. If it is NULL, there was one, by the range's volunteer.
ALTER TABLE imported_ranges ADD COLUMN searches TEXT;
