"""Sharing a computation between neighbouring motes (thesis, chapter 5). This runs on the host."""
