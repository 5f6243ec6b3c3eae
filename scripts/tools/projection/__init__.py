"""The projection of step time to thousands of ranks, and its check against a real run."""
