"""Time-series statistics that several kinds of model use."""
