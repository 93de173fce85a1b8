"""What the families share whose rows are incomplete reports of a hidden state."""
