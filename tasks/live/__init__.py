"""The stages of a live run: estimate, forecast, and score what was forecast before."""
