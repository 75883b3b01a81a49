"""Option prices from a symbol's own returns, under short and long memory (Taylor 2000)."""
