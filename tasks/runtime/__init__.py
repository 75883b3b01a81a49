"""What every stage runs in: the run's transaction and record, batches, and the workers that compute them."""
