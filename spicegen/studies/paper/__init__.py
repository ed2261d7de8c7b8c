"""The paper's experiments, run again, and its claims judged by the results."""
