"""Outcomes measured on cases and controls who were chosen for another outcome."""
