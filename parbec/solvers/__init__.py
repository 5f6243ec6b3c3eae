"""Time splitting and ground states."""
