"""Programs behind the scripts: validation, benchmarks and fault tests. They are not installed."""
