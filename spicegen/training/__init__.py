"""Fitting kernels and model weights to clean images."""
