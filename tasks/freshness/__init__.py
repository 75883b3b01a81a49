"""The freshness stage: which symbols' data are late."""
