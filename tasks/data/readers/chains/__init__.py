"""Option chains, as vendors lay them out."""
