"""Boards on their own clocks and radios. The host only offers readings and listens."""
