"""The motetrack firmware. docs/design/overview.md is the map; start at protocol/station.py."""

VERSION = "0.1.0"
