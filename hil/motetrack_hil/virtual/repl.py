"""What the Unix port prints, as a chip would print it. A read may end at any byte."""

_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n"
_PROMPT = b">>> "


class ReplOutput:
    def __init__(self) -> None:
        self.is_raw = False
        self._tail = b""  # one byte too short for the banner, so that none is seen twice

    @property
    def is_at_friendly_prompt(self) -> bool:
        return self._tail.endswith(_PROMPT)

    def translate(self, data: bytes) -> bytes:
        """A chip ends every line with CR LF. The Unix port does so only in the REPL's own text."""
        ends_a_line = self._tail.endswith(b"\r") and data.startswith(b"\n")
        data = data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")[ends_a_line:]
        recent = self._tail + data
        self._tail = recent[1 - len(_RAW_BANNER) :]
        self.is_raw = (self.is_raw or _RAW_BANNER in recent) and not self.is_at_friendly_prompt
        return data
