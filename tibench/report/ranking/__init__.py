"""Intervals, ties and ranks."""
