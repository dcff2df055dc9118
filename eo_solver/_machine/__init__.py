"""What a run may use: CPUs and memory, MPI ranks, pools of workers, and GPUs."""
