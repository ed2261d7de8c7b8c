"""Whole images: batches, executors, the run folder and resuming."""
