"""What a driver is to listen for: each target's tag, as the firmware compares it.

No message here quotes a Bluetooth tag, since it could be a key in the wrong place.
"""

import base64
import binascii
import re
from pathlib import Path

from motetrack_hil.errors import InputError

from ..scenario.parts import Part
from ..tables.text_file import read_text


def parse(part: Part, tag: str) -> str | list[str] | None:
    """None if it is not of the part's form.

    For Bluetooth, a form and hex digits; or "irk" and a file's name.
    """
    assert part.tag
    if part.needs_bluetooth:
        return _advertiser(tag)
    plain = tag if part.tag.is_verbatim else tag.upper().replace(":", "")
    found = re.fullmatch(part.tag.pattern, plain)
    return found[1] if found else None


def read_key(path: Path) -> str:
    """An identity resolving key as hex, from a file that has it as hex or base64."""
    text = read_text(path).strip()
    if re.fullmatch(r"[0-9a-f]{32}", digits := re.sub(r"^(irk:)?(0x)?|[-:\s]", "", text.lower())):
        return digits
    try:
        key = base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) != 16:
        raise InputError(f"{path}: should hold only a key of 16 bytes, as hex or base64")
    return key.hex()


def _advertiser(tag: str) -> list[str] | None:
    form, _, rest = tag.partition(":")
    if form.lower() == "irk" and rest:
        return ["irk", rest]
    plain = tag.lower().replace("-", "")
    if found := re.fullmatch(r"ibeacon:([0-9a-f]{32})((?::\d{1,5}){0,2})", plain):
        numbers = [int(number) for number in found[2].split(":")[1:]]
        if all(number <= 0xFFFF for number in numbers):
            return ["ibeacon", found[1] + "".join(f"{number:04x}" for number in numbers)]
    if found := re.fullmatch(r"eddystone:([0-9a-f]{20}):?([0-9a-f]{12})?", plain):
        return ["eddystone", found[1] + (found[2] or "")]
    if re.fullmatch(r"[0-9a-f]{12}", address := plain.replace(":", "")):
        return ["address", address]
    return None
