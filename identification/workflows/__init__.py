"""From sources to results: identify, live tests, prediction, ranking and planning."""
