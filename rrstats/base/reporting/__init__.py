"""Results, and their intervals, tests, predictions and summaries."""
