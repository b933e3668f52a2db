"""`doa`."""

import json
import math
import re
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from motetrack_hil.errors import InputError

from .console import complain, show_lines
from .options import JsonOption, RuntimeOption


def doa(
    file: Annotated[
        list[Path],
        typer.Argument(metavar="FILE.wav...", help="A channel or a file per microphone."),
    ],
    mics: Annotated[
        list[str],
        typer.Option(
            "--mic", metavar="X,Y", help="A microphone's place in metres; one per channel."
        ),
    ],
    channels: Annotated[
        str | None,
        typer.Option(metavar="A,B-C", help="The microphones' channels, counted from 0."),
    ] = None,
    facing: Annotated[
        float | None,
        typer.Option(metavar="DEGREES", help="For microphones in a line: the source's side."),
    ] = None,
    skews: Annotated[
        list[str] | None,
        typer.Option(
            "--skew",
            metavar="CHANNEL=SAMPLES",
            help="This channel, counted from 0, is steadily late by so many of the file's samples.",
        ),
    ] = None,
    runtime: RuntimeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the direction of a recorded sound with the firmware's own code.

    \b
    motetrack doa clap.wav --mic=0.05,0 --mic=0,0.05 --mic=-0.05,0 --mic=0,-0.05
    motetrack doa six.wav --channels 1,3 --mic=-0.03,0 --mic=0.03,0
    motetrack doa left.wav right.wav --mic=-0.1,0 --mic=0.1,0 --facing 90

    Several files must start together and have one rate; the shortest sets the length. With two
    microphones and no --facing, mirror_deg is the other answer. The exit status is 1 if no part has
    a clear direction.

    The limits are 256 MiB, 32 channels, pairs 1 m apart, and the loudest 2,000 windows.
    """
    from ..runs.doa import locate

    if facing is not None and not math.isfinite(facing):
        raise InputError("--facing should be a number of degrees")
    places = np.array([_place(mic) for mic in mics])
    picks = None if channels is None else _channels(channels, len(mics))
    late = np.array(_skews(skews or [], picks or list(range(len(mics)))))
    found = locate(file, places, facing, runtime, late, picks)
    if as_json:
        print(json.dumps(found, indent=2))
    if found["bearing_deg"] is None:
        complain(f"{file[0]}: no bearing: it is silent, or no sound in it has one clear direction")
        raise typer.Exit(1)
    if found["mirror_deg"] is not None:
        complain(
            f"note: two microphones cannot tell {found['bearing_deg']:.0f} degrees from "
            f"{found['mirror_deg']:.0f}; --facing settles it"
        )
    if not as_json:
        pairs = " and ".join(f"{one}-{other}" for one, other in found["pairs"])
        show_lines(
            [
                ("bearing", f"{found['bearing_deg']:.1f} degrees, counter-clockwise from +x"),
                ("reference", f"{found['reference_deg']:.1f} degrees, by SRP-PHAT in floats"),
                ("readings", f"{found['readings']} in {found['windows']} windows of 32 ms"),
                ("spread", f"half are within {found['spread_deg']:.1f} degrees of that bearing"),
                ("pairs", f"channels {pairs}, counted from 0"),
            ]
        )


def _channels(text: str, microphones: int) -> list[int]:
    picks: list[int] = []
    for part in text.replace("\N{EN DASH}", "-").split(","):
        if not (span := re.fullmatch(r" *(\d{1,4}) *(?:- *(\d{1,4}) *)?", part)):
            raise InputError(f"--channels {text}: write them as in 1-4 or 0,2,5, counted from 0")
        first, last = int(span[1]), int(span[2] or span[1])
        picks += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    if not len(picks) == len(set(picks)) == microphones:
        raise InputError(
            f"--channels {text}: name {microphones} different ones, one for each --mic"
        )
    return picks


def _skews(given: list[str], channels: list[int]) -> list[float]:
    skews = [0.0] * len(channels)
    for text in given:
        try:
            left, right = text.replace("\N{MINUS SIGN}", "-").split("=")
            channel, skew = int(left), float(right)
        except ValueError:
            channel, skew = -1, math.nan
        if not (channel in channels and abs(skew) < 1e6):
            raise InputError(
                f"--skew={text}: write a channel from {min(channels)} to {max(channels)} and its "
                "samples, as in --skew 1=1.1"
            )
        skews[channels.index(channel)] = skew
    return skews


def _place(text: str) -> list[float]:
    try:
        x, y = map(float, text.replace("\N{MINUS SIGN}", "-").split(","))
    except ValueError:
        x = y = math.nan
    if not math.hypot(x, y) < 1e9:
        raise InputError(f"--mic={text}: write X,Y in metres, as in --mic=0.045,-0.045")
    return [x, y]
