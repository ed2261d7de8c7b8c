"""Reading the text people save, and writing output without losing any."""
