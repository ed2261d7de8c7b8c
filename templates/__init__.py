"""Jinja templates of the blocks, the stages and the test benches."""
