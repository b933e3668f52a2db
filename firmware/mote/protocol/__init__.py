"""The mote and its roles. Start at station.py."""
