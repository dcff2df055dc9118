"""The life of any long run: the loop, its job, the scheduler and progress."""
