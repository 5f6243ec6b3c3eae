"""Programs behind the scripts: validation, benchmarks and fault tests. They are not installed."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]  # of the repository
