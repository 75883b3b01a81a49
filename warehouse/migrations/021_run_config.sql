ALTER TABLE runs ADD COLUMN config JSON;
COMMENT ON COLUMN runs.config IS 'The settings of volcast.toml that decide results, with their defaults, as JSON; NULL for a run of an earlier release.';
