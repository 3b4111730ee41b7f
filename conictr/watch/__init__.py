"""Watching a run: its history, and the table and the bar that show it."""
