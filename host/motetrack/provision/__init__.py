"""From a scenario to the integers that each mote is configured with."""

from .mote_settings import Provision, provision

__all__ = ["Provision", "provision"]
