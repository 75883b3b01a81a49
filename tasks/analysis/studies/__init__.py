"""Published experiments, rerun on the warehouse."""
