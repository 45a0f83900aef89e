"""Whole studies: from a table to stored results, statistics and a report."""
