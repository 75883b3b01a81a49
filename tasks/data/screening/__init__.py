"""Hold each price against its neighbours: bad prints, blocks in another unit, splits and stale runs."""
