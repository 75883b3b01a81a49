"""The measure stage: from prices to returns, realized measures and ranges."""
