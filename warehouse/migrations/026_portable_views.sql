-- A caller's filter on horizon can be evaluated before the WHERE below, as in DuckDB 1.0. It then meets
-- parameters that are no weights, so the casts must not fail on those.
CREATE OR REPLACE VIEW auto_weights AS
SELECT symbol, model, target, fit_date,
       TRY_CAST(split_part(name, '.', 3) AS INTEGER) AS horizon,
       split_part(name, '.', 2) AS member,
       TRY_CAST(params ->> ('$."' || name || '"') AS DOUBLE) AS weight
FROM (SELECT *, unnest(json_keys(params)) AS name FROM model_fits)
WHERE starts_with(name, 'weight.');
COMMENT ON VIEW auto_weights IS 'The weights of the combined forecasts, one row per estimation, horizon and member.';
COMMENT ON COLUMN auto_weights.symbol IS 'The instrument.';
COMMENT ON COLUMN auto_weights.model IS 'The combination: auto, mean, or a name of your own for one of them.';
COMMENT ON COLUMN auto_weights.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN auto_weights.fit_date IS 'Last trading date whose outcomes the weights have learnt from.';
COMMENT ON COLUMN auto_weights.horizon IS 'Trading days ahead. The weight applies to the days after the next shorter horizon, up to this one.';
COMMENT ON COLUMN auto_weights.member IS 'The model that gets the weight.';
COMMENT ON COLUMN auto_weights.weight IS 'Share of the forecast, from 0 to 1; the shares of a horizon sum to 1.';
