"""The motetrack firmware. docs/design.md is the map; node.py is the place to start reading."""

VERSION = "0.1.0"
