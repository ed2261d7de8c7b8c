"""From weights to conductances to netlists. Knows nothing of images."""
