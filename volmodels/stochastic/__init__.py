"""Estimation and filtering for stochastic volatility models, whose variance has its own shock."""
