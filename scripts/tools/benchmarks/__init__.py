"""Benchmarks. Each reports ratios taken in one run, and needs an otherwise idle machine."""
