"""The motetrack firmware. docs/design.md is the map; start reading at protocol/station.py."""

VERSION = "0.1.0"
