"""What all stages share: the stage and its runner, problems, validation, workers and calendars."""
