"""Experiments built on runs: probing, programming, sweeps and the paper."""
