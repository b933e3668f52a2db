"""Bearings from sound: `doa`, the kernels, and the acoustic scenario."""

import json

import numpy as np
import pytest
from scipy.io import wavfile

from motetrack import InputError, load
from motetrack.bench import interpreters, sound
from motetrack.emulator.sensing import Sensed
from motetrack.provision import drivers, microphones, provision
from motetrack.runs import doa
from motetrack.runs.running import emulate
from motetrack.scenario.site_writer import write_site
from motetrack_hil import costs
from motetrack_hil.boards import load_board
from motetrack_hil.runtimes import RuntimeName, is_installed
from support import QEMU_ELF, ROOT, mutated_firmware, needs_qemu, outcome, scenario

SOUND = ROOT.parent / "shared" / "sound"
CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
SQUARE = 0.045 * CORNERS
PAIRED = SQUARE[[0, 2, 1, 3]]


def plane_wave(places, bearing_deg, seconds=0.2, rate_hz=16_000, snr_db=20, tone_hz=None, skews=0):
    rng = np.random.default_rng(round(bearing_deg) % 360)
    count = round(seconds * rate_hz)
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    source = (
        np.sin(2 * np.pi * tone_hz * np.arange(count) / rate_hz)
        if tone_hz
        else rng.normal(size=count)
    )
    angle = np.radians(bearing_deg)
    early_s = places @ [np.cos(angle), np.sin(angle)] / 343 - np.divide(skews, rate_hz)
    heard = np.fft.irfft(
        np.fft.rfft(source)[:, None] * np.exp(2j * np.pi * np.outer(hz, early_s)), count, axis=0
    )
    return 0.1 * (heard + 10 ** (-snr_db / 20) * rng.normal(size=heard.shape))


def miss_deg(found_deg, true_deg):
    return np.abs((np.asarray(found_deg) - true_deg + 180) % 360 - 180)


def mics(places):
    return [f"--mic={x},{y}" for x, y in places]


def saved(tmp_path, samples, rate_hz=16_000, dtype="int16"):
    scale = {"int16": 2**15, "int32": 2**31, "uint8": 2**7, "float32": 1}[dtype]
    wavfile.write(
        tmp_path / "a.wav", rate_hz, (scale * (samples + (dtype == "uint8"))).astype(dtype)
    )
    return tmp_path / "a.wav"


@pytest.mark.skipif(not SOUND.is_dir(), reason="../shared/sound is absent; it is other people's")
@pytest.mark.parametrize("distance_cm", [50, 150, 250])
def test_real_speech_is_found_with_the_channels_in_every_rotation(distance_cm):
    path = SOUND / f"speech-at-{distance_cm}cm.wav"
    for turn in range(4):
        found = doa.locate(path, 0.02285 * np.roll(CORNERS, -turn, axis=0))
        print(found["bearing_deg"], found["reference_deg"], found["readings"], found["spread_deg"])
        assert miss_deg([found["bearing_deg"], found["reference_deg"]], 180 + 90 * turn).max() <= 6


def test_each_window_of_broadband_noise_gives_its_angle():
    angles = np.arange(0, 360, 3.7)
    windows = np.array([np.rint(32768 * plane_wave(PAIRED, a, 0.032)) for a in angles])
    found = doa.bearings(windows, microphones.layout(PAIRED, None, 40, 1))
    print(f"worst miss {miss_deg(np.degrees(found), angles).max():.2f} degrees")
    assert miss_deg(np.degrees(found), angles).max() <= 3


@pytest.mark.parametrize(
    ("places", "rate_hz", "dtype"),
    [
        (SQUARE[[2, 0, 3, 1]] + [3.0, -7.0], 16_000, "int16"),
        (SQUARE * [2, 0.7], 44_100, "float32"),
        (SQUARE[:3], 48_000, "int32"),
        (np.array([[np.cos(a), np.sin(a)] for a in np.arange(6) * np.pi / 3]) / 20, 8000, "uint8"),
        (SQUARE * 6, 16_000, "int16"),
    ],
)
def test_other_arrays_rates_and_formats(cli, tmp_path, places, rate_hz, dtype):
    path = saved(tmp_path, plane_wave(places, 247, rate_hz=rate_hz, snr_db=5), rate_hz, dtype)
    status, said, _ = cli("doa", path, *mics(places), "--json")
    found = json.loads(said)
    assert status == 0 and miss_deg([found["bearing_deg"], found["reference_deg"]], 247).max() <= 3


def test_two_microphones_have_a_front_and_a_back(cli, tmp_path):
    pair = np.array([[-0.05, 0], [0.05, 0]])
    path = saved(tmp_path, plane_wave(pair, 300))
    status, said, complaints = cli("doa", path, *mics(pair), "--json")
    found = json.loads(said)
    assert miss_deg([found["bearing_deg"], found["mirror_deg"]], [60, 300]).max() < 2
    assert status == 0 and "--facing" in complaints
    found = json.loads(cli("doa", path, *mics(pair), "--json", "--facing=-90")[1])
    assert miss_deg([found["bearing_deg"], found["reference_deg"]], 300).max() < 2
    with pytest.raises(InputError, match=r"sensor\.facing_deg"):
        provision(scenario("acoustic", sensor__microphones=pair.tolist()))
    settled = {"sensor__microphones": pair.tolist(), "sensor__facing_deg": -90.0, "duration": 4.0}
    assert emulate(scenario("acoustic", **settled), tolerance=0.05).comparison.checked[
        "bearing from sound"
    ]


def test_silence_hiss_and_a_tone_that_aliases_give_no_reading(cli, tmp_path):
    quiet = plane_wave(PAIRED, 10, 0.032) * 3e-4  # 33 dB SPL
    others = [
        plane_wave(PAIRED, 10, 0.032, snr_db=-25) / 20,
        plane_wave(PAIRED, 10, 0.032, tone_hz=4000),
    ]
    windows = np.rint(32768 * np.array([0 * quiet, quiet, *others, 10 * quiet]))
    found = doa.bearings(windows, microphones.layout(PAIRED, None, 40, 1))
    assert np.isnan(found).tolist() == [True, True, True, True, False]
    status, _, complaints = cli("doa", saved(tmp_path, np.zeros((4000, 4))), *mics(SQUARE))
    assert status == 1 and "silent" in complaints


@pytest.mark.parametrize(
    ("places", "kept_bytes", "cause"),
    [
        (SQUARE[:3], None, "has 4 channels, but --mic is given 3 times"),
        (SQUARE, 9000, "cut off"),
        (SQUARE, 30, "cut off"),
        (SQUARE, 0, "empty"),
        (SQUARE * [1, 0] + [[0, 0], [0, 0], [0.02, 0], [0.02, 0]], None, "in a line"),
        (SQUARE * 0, None, "the same place"),
        (SQUARE * 1000, None, "in metres"),
        (SQUARE / 100, None, "in metres"),
        (SQUARE * np.nan, None, "write X,Y"),
    ],
)
def test_bad_input_gets_its_cause(cli, tmp_path, places, kept_bytes, cause):
    path = saved(tmp_path, plane_wave(SQUARE, 0))
    path.write_bytes(path.read_bytes()[:kept_bytes])
    status, said, complaints = cli("doa", path, *mics(places))
    assert (status, said) == (2, "") and cause in complaints


def test_every_runtime_gives_the_same_bits_at_any_level_with_its_heap_locked():
    loudest = np.where(np.arange(512)[:, None] % 4 < 2, 32767, -32768) * np.ones(4)
    waves = [
        np.clip(32768 * gain * plane_wave(PAIRED, 7 * gain, 0.032), -32768, 32767)
        for gain in (0.01, 1, 9, 500)
    ]
    windows, layout = np.rint([loudest, *waves]), microphones.layout(PAIRED, None, 40, 1)
    found = [doa.bearings(windows, layout, name) for name in RuntimeName if is_installed(name)]
    assert np.isfinite(found[0][1:]).all()
    assert all(np.array_equal(own, found[0], equal_nan=True) for own in found)


def test_a_bearing_of_the_widest_array_is_priced_within_20_ms():
    widest = PAIRED * 0.999 * drivers.MOST_SPACING_M / np.hypot(0.09, 0.09)
    lags = microphones.lags_in(microphones.layout(widest, None, 40, drivers.MOST_SPACING_M))
    assert costs.sound_instructions(lags) * load_board("esp32").cpu.us_per_instruction <= 20_000


@needs_qemu
def test_the_price_of_a_bearing_is_what_qemu_counts():
    counted = sound.against_float(interpreters.on_qemu(QEMU_ELF), 2, side_m=0.07)
    assert counted["fixed_bytes"] == 0
    assert counted["fixed_us"] / 32_000 == pytest.approx(counted["modelled_esp32_ms"], rel=0.05)


def test_motes_track_from_sound_and_compare_checks_the_whole_chain(tmp_path):
    result = emulate(scenario("acoustic", tracker__start=None, duration=20.0), tolerance=0.05)
    assert result.comparison.passed and result.comparison.checked["bearing from sound"] > 50
    assert result.summary["rmse_m"] < 1 and result.summary["timing"]["late_frames"] == 0
    planted = mutated_firmware(tmp_path, "correlation", "+ 0x10000) >> 17", "+ 0x10000) >> 18")
    wrong = emulate(
        scenario("acoustic", duration=2.0), "cpython", tolerance=0.05, firmware_dir=planted
    )
    assert wrong.comparison.first_failure.quantity == "bearing from sound"


def test_a_known_skew_is_taken_out_at_every_angle_on_every_runtime():
    angles, skews = np.arange(0, 360, 15.0), [0, 1.1, 0, -2.9]
    windows = np.rint([32768 * plane_wave(PAIRED, a, 0.032, skews=skews) for a in angles])
    plain, told = (microphones.layout(PAIRED, None, 40, 1, own) for own in ((), skews[1::2]))
    assert np.nanmax(miss_deg(np.degrees(doa.bearings(windows, plain)), angles)) > 10
    found = [doa.bearings(windows, told, name) for name in RuntimeName if is_installed(name)]
    assert miss_deg(np.degrees(found[0]), angles).max() <= 3
    assert all(np.array_equal(own, found[0]) for own in found)


def test_doa_takes_a_channels_skew_in_the_files_own_samples(cli, tmp_path):
    path = saved(tmp_path, plane_wave(SQUARE, 135, rate_hz=48_000, skews=[3.3, 0, 0, 0]), 48_000)

    def misses_deg(*more):
        found = json.loads(cli("doa", path, *mics(SQUARE), "--json", *more)[1])
        return miss_deg([found["bearing_deg"], found["reference_deg"]], 135)

    assert misses_deg().min() > 5 and misses_deg("--skew", "0=3.3").max() <= 1.5
    for wrong, cause in (
        ("4=1", "from 0 to 3"),
        ("1.1", "as in"),
        ("0=nan", "as in"),
        ("0=500", "under 47"),
    ):
        status, _, complaints = cli("doa", path, *mics(SQUARE), "--skew", wrong)
        assert status == 2 and cause in complaints


def test_each_node_can_have_its_own_skew(tmp_path):
    nodes = "node,x,y,skew_samples\na,0,0,\nb,9,0,-1.5 0.6\nc,4,8,0\n"
    (tmp_path / "nodes.csv").write_text(nodes)
    (tmp_path / "scenario.toml").write_text(
        "format = 1\nperiod = 1.0\nduration = 6.0\n[target]\nstart = [4.0, 3.0]\nspeed = 0.0\n"
        '[sensor]\ndriver = "inmp441"\nskew_samples = 1.1\n[sound]\necho = 0.0\n'
        '[tracker]\nactive = 3\nstart = "truth"\n'
    )

    def worst_miss_deg(site):
        misses = []

        def keep(time_ms, node, happening):
            if isinstance(happening, Sensed):
                dx, dy = site.truth.at(1.0) - site.site.position[node]
                misses.append(miss_deg(*np.degrees([happening.readings[0], np.arctan2(dy, dx)])))

        assert emulate(site, tolerance=0.05, observers=[keep]).comparison.passed
        return max(misses)

    site = load(tmp_path)
    assert worst_miss_deg(site) < 2
    assert worst_miss_deg(load(tmp_path, overrides={"sound.skew_samples": 1.1})) > 10
    told = [drivers.options(site, node)["layout"][8:] for node in range(3)]
    assert told == [[4506, 4506], [-6144, 2458], []]
    write_site(site, tmp_path / "copy", {}, keep_start=False)
    copy = load(tmp_path / "copy", overrides={"duration": 5.0, "target.start": [2.0, 1.0]})
    assert copy.site.fittings == site.site.fittings
    (tmp_path / "nodes.csv").write_text(nodes.replace("0.6", "60"))
    with pytest.raises(InputError, match="skew_samples should be like"):
        load(tmp_path)


def test_a_target_that_the_noise_drowns_is_not_tracked():
    assert not len(
        outcome("acoustic", tracker__start=None, sound__source_db=40.0, duration=12.0).time
    )
