"""The errors that a user is meant to read."""

from collections.abc import Sequence
from traceback import FrameSummary


class MotetrackError(Exception):
    """Something went wrong that the message explains."""


class InputError(MotetrackError):
    """A file, setting or option cannot be used."""


class MoteError(MotetrackError):
    """A mote, board or interpreter failed or stopped answering."""


class FirmwareCrash(MoteError):
    """The firmware raised an exception, or never ended a step."""

    cause = ""  # the traceback's last line
    frames: Sequence[FrameSummary] = ()  # in the source, the innermost last
    node: int | None = None  # the firmware's number, from 1


class LoweringError(MotetrackError):
    """The firmware uses a form that the build cannot translate faithfully."""
