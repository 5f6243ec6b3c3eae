"""The error monitor, its verdict on a run, and the cures that it proposes."""
