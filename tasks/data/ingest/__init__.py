"""The ingest stage, and the user's review of what it set aside."""
