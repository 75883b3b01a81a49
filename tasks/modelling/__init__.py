"""What live runs and backtests share: a symbol's history, the plans, and one model's job on it."""
