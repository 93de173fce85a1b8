"""From a fit's state to the results that users hold."""
