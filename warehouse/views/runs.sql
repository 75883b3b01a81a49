CREATE OR REPLACE VIEW run_problems AS
SELECT run_id, run_number, flow, problem ->> 'kind' AS kind, problem ->> 'symbol' AS symbol,
       problem ->> 'source' AS source, problem ->> 'cause' AS cause, problem ->> 'remedy' AS remedy
FROM (SELECT run_id, run_number, flow, unnest(problems -> '$[*]') AS problem FROM runs);
COMMENT ON VIEW run_problems IS 'A row for each thing that went wrong in a run.';
COMMENT ON COLUMN run_problems.run_id IS 'The run.';
COMMENT ON COLUMN run_problems.run_number IS 'Its number in runs.';
COMMENT ON COLUMN run_problems.flow IS 'Its flow.';
COMMENT ON COLUMN run_problems.kind IS 'usage, input, data, quality, storage, service, timeout, interrupted or unexpected. It decides the exit code.';
COMMENT ON COLUMN run_problems.symbol IS 'The instrument or portfolio, if it concerns one.';
COMMENT ON COLUMN run_problems.source IS 'The file, feed, setting or piece of work at fault.';
COMMENT ON COLUMN run_problems.cause IS 'What happened.';
COMMENT ON COLUMN run_problems.remedy IS 'What to do about it, where that is known.';
