-- The second condition of each index holds for every row. It keeps the index from statements that do not repeat it.
-- Otherwise Postgres, having once seen the index empty, would scan it whole to find one volunteer's rows.

DROP INDEX leases_active_by_expiry;
CREATE INDEX leases_active_by_expiry ON leases (expires_at) WHERE state = 'active' AND expires_at >= 0;

DROP INDEX results_unchecked;
CREATE INDEX results_unchecked ON results (id) WHERE state = 'unchecked' AND gap_count >= 0;
