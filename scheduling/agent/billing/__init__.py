"""The bill and the bids, as the prices, peaks and rows of a window."""
