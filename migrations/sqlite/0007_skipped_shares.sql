-- A range can leave out the shares that were imported. `units` counts only those that it searches.

ALTER TABLE ranges ADD COLUMN skipped_shares TEXT NOT NULL DEFAULT '';
