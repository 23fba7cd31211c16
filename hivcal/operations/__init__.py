"""What each command does, as a function. These join inputs, samplers, workers and the run folder."""
