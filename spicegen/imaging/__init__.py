"""Reading, writing, corrupting and scoring images. Knows nothing of SPICE."""
