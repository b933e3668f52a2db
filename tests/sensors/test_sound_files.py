"""`doa` on some of a file's channels, and on a file for each microphone."""

import json

import numpy as np
import pytest
from scipy.io import wavfile

PLACES = np.array([(-0.032, 0), (0, -0.032), (0.032, 0), (0, 0.032)])
MICS = [f"--mic={x},{y}" for x, y in PLACES]
BEARING_DEG = 200


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """six.wav has a mix, the four microphones, and a silent channel."""
    source = np.fft.rfft(np.random.default_rng(0).normal(size=3200))
    early_s = PLACES @ [np.cos(np.radians(BEARING_DEG)), np.sin(np.radians(BEARING_DEG))] / 343
    turns = np.outer(np.fft.rfftfreq(3200, 1 / 16_000), early_s)
    heard = 3000 * np.fft.irfft(source[:, None] * np.exp(2j * np.pi * turns), axis=0)
    files = {"six": np.column_stack([heard.mean(axis=1), heard, np.zeros(3200)])}
    files |= {"front": heard[:, :2], "back": heard[:, :1:-1]}
    files |= {str(at): heard[: 3200 - at, at] for at in range(4)}
    for name, samples in files.items():
        wavfile.write(tmp_path / f"{name}.wav", 16_000, samples.astype("int16"))
    wavfile.write(tmp_path / "slow.wav", 8000, heard[::2, 3].astype("int16"))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "pairs"),
    [
        ("six.wav --channels 1-4", [[1, 3], [2, 4]]),
        ("six.wav --channels 1,2,3-4 --skew 4=0", [[1, 3], [2, 4]]),
        ("0.wav 1.wav 2.wav 3.wav", [[0, 2], [1, 3]]),
        ("front.wav back.wav --channels 0,1,3-2", [[0, 3], [1, 2]]),
    ],
)
def test_channels_are_picked_from_one_file_or_several(cli, folder, arguments, pairs):
    found = json.loads(cli("doa", *arguments.split(), *MICS, "--json")[1])
    assert found["bearing_deg"] == pytest.approx(BEARING_DEG, abs=2)
    assert found["pairs"] == pairs


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("six.wav", "--channels 1-4"),
        ("six.wav --channels 2-5", "channel 5 of six.wav is silent"),
        ("six.wav --channels 3-6", "there is no 6"),
        ("six.wav --channels 1,1,2,3", "4 different ones"),
        ("six.wav --channels left", "as in 1-4"),
        ("six.wav --channels 1-4 --skew 0=1", "from 1 to 4"),
        ("0.wav 1.wav 2.wav slow.wav", "8000 Hz"),
        ("0.wav 1.wav", "a file for each microphone"),
    ],
)
def test_a_wrong_pick_gets_its_cause(cli, folder, arguments, cause):
    status, _, complaints = cli("doa", *arguments.split(), *MICS)
    assert status == 2 and cause in complaints
