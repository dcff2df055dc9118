"""What the replicas' numbers show: estimates, cycles, drift, groups and verdicts."""
