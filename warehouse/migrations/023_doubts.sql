ALTER TABLE suspect_prices ADD COLUMN is_ratio_alone BOOLEAN;
COMMENT ON COLUMN suspect_prices.is_ratio_alone IS 'True for a split that neither the range nor the volume of its day bears out.';

-- The next run judges the stored splits by the days after them, and fills the new column.
UPDATE symbols SET screening_due_from = least(screening_due_from, splits.date - 1)
FROM (SELECT symbol, min(date) AS date FROM suspect_prices WHERE treatment = 'split' GROUP BY symbol) AS splits
WHERE splits.symbol = symbols.symbol;

ALTER TABLE forecasts ADD COLUMN note VARCHAR;
COMMENT ON COLUMN forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN forecasts.status IS 'ok; fallback: the historical mean stands in for a failed fit or an impossible forecast; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';

ALTER TABLE risk_forecasts ADD COLUMN note VARCHAR;
COMMENT ON COLUMN risk_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN risk_forecasts.status IS 'ok; fallback: the model or the method failed, and Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';

ALTER TABLE portfolio_forecasts ADD COLUMN note VARCHAR;
COMMENT ON COLUMN portfolio_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN portfolio_forecasts.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: the EWMA covariance stands in for the model; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone.';

ALTER TABLE portfolio_risk ADD COLUMN note VARCHAR;
COMMENT ON COLUMN portfolio_risk.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN portfolio_risk.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone.';
