"""Trained weights that ship with spicegen."""
