"""Compare each price with its neighbours: bad prints, blocks in another unit, splits and stale runs."""
