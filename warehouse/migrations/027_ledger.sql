CREATE TABLE ledger (
    stage VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    part VARCHAR NOT NULL,
    inputs VARCHAR[] NOT NULL,
    settings VARCHAR,
    code VARCHAR,
    through_date DATE,
    due_from DATE
);
COMMENT ON TABLE ledger IS 'Internal: what each stage has done for each symbol. Without a row, all of it is due.';
COMMENT ON COLUMN ledger.stage IS 'Name of the stage.';
COMMENT ON COLUMN ledger.symbol IS 'The instrument or portfolio.';
COMMENT ON COLUMN ledger.part IS 'Where a stage does several things for a symbol: the backtest, model, portfolio, study or date of a chain. Else empty.';
COMMENT ON COLUMN ledger.inputs IS 'The tables that it read. A change in one of them sets due_from.';
COMMENT ON COLUMN ledger.settings IS 'The settings that it used.';
COMMENT ON COLUMN ledger.code IS 'A digest of the source of each model that it ran, as JSON.';
COMMENT ON COLUMN ledger.through_date IS 'The last date of data that it has used; NULL for all.';
COMMENT ON COLUMN ledger.due_from IS 'The first date on which an input has changed since; NULL if none has.';

-- A row of the ledger takes the place of each earlier mark of what is due.
INSERT INTO ledger (stage, symbol, part, inputs, settings, through_date, due_from)
WITH history AS (SELECT ['daily_measures', 'implied_series', 'symbols'] AS tables)
SELECT 'screen', symbol, '', ['daily_prices', 'intraday_prices', 'implied_volatility', 'price_decisions'],
       NULL, NULL, screening_due_from
FROM symbols
UNION ALL
SELECT 'measure', symbol, '', ['daily_prices', 'intraday_prices', 'supplied_measures', 'symbols'],
       measured_with, NULL, measures_due_from
FROM symbols WHERE symbol NOT IN (SELECT portfolio FROM portfolios WHERE is_symbol)
UNION ALL
SELECT 'chains', symbol, '', [], computed_with, NULL, NULL FROM option_series
UNION ALL
SELECT 'chains', symbol, CAST(date AS VARCHAR), [], NULL, NULL, date FROM option_chains_due
UNION ALL
SELECT stage, symbol, '', tables, NULL, NULL, forecasts_due_from
FROM symbols, history, (VALUES ('forecast'), ('risk')) AS stages (stage)
UNION ALL
SELECT 'backtest', symbol, backtest_id, if(frequency LIKE '%min', list_append(tables, 'intraday_prices'), tables),
       NULL, through_date, due_from
FROM backtests, history
UNION ALL
SELECT if(is_of_covariances, 'portfolio-backtest', 'risk-backtest'), symbol, model,
       if(is_of_covariances, ['portfolio_returns'], tables), CAST(settings AS VARCHAR), through_date, due_from
FROM (
    SELECT *, starts_with(model, 'covariance_') AND symbol IN (SELECT portfolio FROM portfolio_fits) AS is_of_covariances
    FROM risk_backtests
), history
UNION ALL
SELECT 'portfolio-returns', symbol, portfolio, ['daily_measures', 'symbols'], NULL, NULL, due_from FROM portfolio_holdings
UNION ALL
SELECT 'portfolio', portfolio, '', ['portfolio_returns'], NULL, NULL, forecasts_due_from FROM portfolios
UNION ALL
-- Only the monthly flow diagnoses, and only it extends the risk backtests, so both have missed the same changes.
SELECT 'diagnose', symbol, '', tables, NULL, NULL, due_from
FROM (SELECT symbol, min(due_from) AS due_from FROM risk_backtests GROUP BY symbol), history;

ALTER TABLE symbols DROP COLUMN screening_due_from;
ALTER TABLE symbols DROP COLUMN measures_due_from;
ALTER TABLE symbols DROP COLUMN measured_with;
ALTER TABLE symbols DROP COLUMN forecasts_due_from;
ALTER TABLE backtests DROP COLUMN due_from;
ALTER TABLE risk_backtests DROP COLUMN due_from;
ALTER TABLE portfolios DROP COLUMN forecasts_due_from;
ALTER TABLE portfolio_holdings DROP COLUMN due_from;
ALTER TABLE option_series DROP COLUMN computed_with;
DROP TABLE option_chains_due;

ALTER TABLE runs ADD COLUMN problems JSON;
COMMENT ON COLUMN runs.problems IS 'What went wrong, as JSON. The view run_problems has a row for each.';
COMMENT ON COLUMN diagnoses.data_hash IS 'Digest of the data used.';
COMMENT ON COLUMN option_valuations.data_hash IS 'Digest of the data used.';

-- Digest of views/: d9123d16a189ca76
