"""From a scenario to the integers that each mote is configured with."""

from .mote_settings import Provision
from .provisioning import as_flashed, provision

__all__ = ["Provision", "as_flashed", "provision"]
