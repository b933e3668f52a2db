"""A WAV file's samples, or why they cannot be had."""

import io
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Floats

MAX_BYTES = 256 << 20
_RATES_HZ = (4000, 768_000)
_UNKNOWN_SIZES = (
    0x7FFFFFFF,
    0x7FFFF000,
    0x80000000,
    0xFFFFFFFF,
)  # of a recorder that wrote to a pipe


def read_wavs(paths: Sequence[Path]) -> tuple[Floats, int]:
    """The files' channels side by side, for as long as the shortest lasts."""
    parts: list[Floats] = []
    rates_hz = []
    for path in paths:
        samples, rate_hz = read_wav(path)
        parts.append(samples)
        rates_hz.append(rate_hz)
        if rate_hz != rates_hz[0]:
            raise InputError(
                f"{path} is at {rate_hz} Hz, but {paths[0]} is at {rates_hz[0]}; the microphones "
                "need one clock"
            )
        if sum(part.size for part in parts) > MAX_BYTES:
            raise InputError(f"{path}: the files have over {MAX_BYTES:,} samples; cut a part out")
    frames = min(map(len, parts))
    joined = parts[0] if len(parts) == 1 else np.hstack([part[:frames] for part in parts])
    return joined, rates_hz[0]


def read_wav(path: Path) -> tuple[Floats, int]:
    """A column for each channel, with full scale at 1; and the rate in Hz."""
    from scipy.io import wavfile

    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB; cut a part out")
    try:
        with warnings.catch_warnings(action="ignore"):  # of chunks that it skips
            rate_hz, samples = wavfile.read(io.BytesIO(_whole(path, content)))
    except (ValueError, TypeError, ArithmeticError, UnboundLocalError, struct.error) as error:
        raise InputError(f"{path}: not a WAV file of PCM or float samples: {error}") from None
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise InputError(
            f"{path}: a rate of {rate_hz} Hz is outside {_RATES_HZ[0]} to {_RATES_HZ[1]}"
        )
    scaled = (samples[:, None] if samples.ndim == 1 else samples).astype(np.float32)
    if samples.dtype.kind != "f":
        half = 2.0 ** (8 * samples.dtype.itemsize - 1)
        scaled = scaled / half - (samples.dtype.kind == "u")
    if not np.isfinite(scaled).all():
        raise InputError(f"{path}: some of its samples are not numbers")
    return scaled, rate_hz


def _whole(path: Path, content: bytes) -> bytes:
    """SciPy would take a cut file for a shorter one."""
    if content[:4] not in (b"RIFF", b"RIFX", b"RF64") or (
        content[8:12] != b"WAVE" and len(content) >= 12
    ):
        raise InputError(f"{path}: " + ("not a WAV file" if content else "the file is empty"))
    order = ">" if content[:4] == b"RIFX" else "<"
    at, frame_bytes = 12, 1
    while at + 8 <= len(content):
        name, size = struct.unpack_from(order + "4sI", content, at)
        at += 8
        left = len(content) - at
        if name == b"fmt " and left >= 16:
            frame_bytes = struct.unpack_from(order + "H", content, at + 12)[0] or 1
        if name == b"data" and size in _UNKNOWN_SIZES:
            return content[: len(content) - left % frame_bytes]
        if name == b"data" and size > left:
            raise InputError(
                f"{path}: the file is cut off: it has {left:,} of {size:,} bytes of sound"
            )
        if name == b"data":
            return content
        at += size + size % 2
    raise InputError(f"{path}: the file is cut off before its sound begins")
