"""The risk stages: VaR and expected shortfall every day, and their backtest every month."""
