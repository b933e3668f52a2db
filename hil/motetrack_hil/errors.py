"""The errors that a user is meant to read."""


class MotetrackError(Exception):
    """Something went wrong that the message explains."""


class InputError(MotetrackError):
    """A file, setting or option cannot be used."""


class MoteError(MotetrackError):
    """A mote, board or interpreter failed or stopped answering."""


class LoweringError(Exception):
    """The firmware uses a form that the build cannot translate faithfully."""
