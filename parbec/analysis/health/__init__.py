"""Whether a run can be trusted. `watcher` measures, `judging` weighs the numbers, and `advice` puts them in words."""
