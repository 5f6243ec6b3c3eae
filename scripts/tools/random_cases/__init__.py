"""Seeded random cases that combine features, and the checks that every valid case must pass."""
