"""What every method shares: the settings, the job, the result and the file around the replicas."""
