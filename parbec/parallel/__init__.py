"""Ranks, pencils, reductions, and failing together."""
