"""Redraws the result figures of Kalør, Popovski and Huang (arXiv 2504.00619)."""
