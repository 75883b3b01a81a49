"""The backtest of variance forecasts, and its evaluation."""
