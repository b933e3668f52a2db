"""Reaching a mote: the firmware's builds, the runtimes that host it, and real boards."""
