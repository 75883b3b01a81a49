"""The machinery of the stochastic volatility models, whose variance has a shock of its own."""
