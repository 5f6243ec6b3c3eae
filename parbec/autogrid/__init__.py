"""The automatic grid: its first estimate, and its adaptation to the state."""
