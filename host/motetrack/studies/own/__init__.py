"""A user's own study: its cases, and the user's trackers and selectors."""
