"""Faults from the field, each in a room and from a cold start. The limits are in metres."""

import numpy as np
import pytest

from motetrack import InputError, compare, load, run
from rooms import AREA, CORNERS, SIX, loop, track_walk, write_walk
from support import known_defect, rms, sweep

IN_AREA = {"tracker.area": AREA}
WALL = np.array([[0.0, 1.0], [4.0, 4.0], [8.0, 7.0], [12.0, 10.0]])  # along no axis


def seeds(few):
    return pytest.mark.parametrize(
        "seeds", [range(few), pytest.param(range(10, 30), marks=pytest.mark.sweep)], ids=len
    )


def at_random(node, rng):
    times = np.cumsum(rng.uniform(1, 5, 60)) - 1
    return times[times < 60]


WEAK_TAG_OUTLIER = known_defect("a tag 11 dB weak is over 4 m off in 1 seed of 40, which is seed 1")
WALKS = {
    "rssi": (1.8, {"kind": "rssi"}),
    "rssi in an area": (1.4, {"kind": "rssi", "settings": IN_AREA}),
    "weak tag": (1.8, {"kind": "rssi", "settings": IN_AREA, "spoil": lambda n, t, v: v - 11}),
    "strong tag": (1.8, {"kind": "rssi", "settings": IN_AREA, "spoil": lambda n, t, v: v + 9}),
    "long ranges": (0.2, {"kind": "range", "nodes": CORNERS, "spoil": lambda n, t, v: v + 0.7}),
    "short ranges": (0.2, {"kind": "range", "spoil": lambda n, t, v: v - 0.5}),
    "polled in turn": (
        0.25,
        {
            "kind": "range",
            "nodes": CORNERS,
            "period": 0.3,
            "times": lambda n, _: np.arange(40) + n / 4,
        },
    ),
}


@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        *((name, range(2)) for name in WALKS if name != "weak tag"),
        *(pytest.param("weak tag", range(n), marks=WEAK_TAG_OUTLIER) for n in (2, 10)),
        *(sweep(name, range(10, 30)) for name in WALKS),
    ],
    ids=lambda value: len(value) if isinstance(value, range) else value,
)
def test_the_track_is_right_and_its_sigma_honest(tmp_path, name, seeds):
    limit_m, walk = WALKS[name]
    results = [track_walk(tmp_path / str(seed), seed=seed, **walk) for seed in seeds]
    error_m = np.mean([result.summary["rmse_m"] for result in results])
    print(f"{name}: {error_m:.2f} m")
    assert error_m <= limit_m
    assert 0.6 < error_m / np.mean([rms(r.sigma[r.time > 12]) for r in results]) < 1.4
    assert all(result.time[0] < 10 and result.time[-1] > 39 for result in results)


@seeds(8)
def test_adverts_that_come_seconds_apart(tmp_path, seeds):
    slow = {"times": at_random, "seconds": 60, "accel_sigma": 0.1, "settings": IN_AREA}
    results = [
        track_walk(tmp_path / str(seed), "rssi", seed, path=loop(seed, turn_s=60), **slow)
        for seed in seeds
    ]
    print(f"slow adverts: {(error_m := np.mean([r.summary['rmse_m'] for r in results])):.2f} m")
    assert error_m <= (2.2 if len(seeds) > 10 else 2.5)  # single runs range from 1.5 to 3


@pytest.mark.parametrize("kind", ["range", "bearing"])
@pytest.mark.parametrize("gap_s", [4, 13])
def test_a_target_that_returns_elsewhere_is_never_claimed_to_be_where_it_was(tmp_path, kind, gap_s):
    before = loop(1)

    def path(time):
        return np.where((np.asarray(time) < 11 + gap_s)[:, None], before(time), before(time + 13))

    def silent(node, time, value):
        return np.where((time > 12) & (time < 12 + gap_s), np.nan, value)

    result = track_walk(tmp_path, kind, 1, path=path, spoil=silent)
    # The jump is faster than `max_speed` allows, so the short gap's last estimates are excused.
    told = (result.time >= 12 + gap_s + 1) if gap_s < 10 else np.ones(len(result.time), bool)
    assert (result.error / result.sigma)[told].max() < 5
    assert rms(result.error[result.time > 15 + gap_s]) < 0.4


@pytest.mark.parametrize("kind", ["rssi", "range"])
def test_a_sensor_that_repeats_itself_does_not_keep_a_track_alive(tmp_path, kind):
    def hangs(node, time, value):
        return np.where(time <= 15, value, value[time <= 15][-1] if node == 4 else np.nan)

    result = track_walk(tmp_path, kind, 2, spoil=hangs, seconds=60)
    assert 15 < result.time[-1] < 15 + 20 + 10
    assert result.summary["tracks_lost"] == 1


@pytest.mark.parametrize("is_noiseless", [False, True])
def test_a_target_that_stands_still_stays_tracked(tmp_path, is_noiseless):
    def exact(node, time, value):
        return np.full(len(time), np.hypot(*(SIX[node] - (3, 4)))) if is_noiseless else value

    result = track_walk(tmp_path, "range", 3, path=loop(3, (3, 4), (0, 0)), spoil=exact, seconds=60)
    assert result.time[-1] == 60 and result.summary["coasting"] == 0
    assert result.summary["rmse_m"] < 0.1


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("filter_name", ["imm", "ekf"])
def test_motes_in_a_line_give_no_fix_until_an_area_picks_a_side(tmp_path, side, filter_name):
    along, across = np.array([0.8, 0.6]), side * np.array([-0.6, 0.8])
    flat = loop(4, (7.5, 1.8), (5, 0.3), 40)
    folder = write_walk(
        tmp_path, "range", 4, WALL, lambda time: WALL[0] + flat(time) @ np.array([along, across])
    )
    settings = {"tracker.filter": filter_name}
    assert len(run(load(folder, overrides=settings)).time) == 0
    area = [WALL[0], WALL[-1], WALL[-1] + 4 * across, WALL[0] + 4 * across]
    result = run(load(folder, overrides=settings | {"tracker.area": np.array(area).tolist()}))
    assert result.summary["rmse_m"] < 0.2 and len(result.time) > 60


def test_sigma_grows_when_errors_are_correlated_in_time(tmp_path):
    ratios = {}
    for name in ("ekf", "imm"):
        result = track_walk(
            tmp_path, "bearing", 5, {"tracker.filter": name}, correlation=0.95, seconds=100,
            path=loop(5, turn_s=150), accel_sigma=0.03,
        )  # fmt: skip
        late = result.time > 20
        ratios[name] = rms(result.error[late]) / rms(result.sigma[late])
    assert ratios["ekf"] > 1.7 and 0.7 < ratios["imm"] < 1.4


@seeds(3)
@pytest.mark.parametrize("fault", ["wild", "zeros", "blocked"])
def test_gross_errors_harm_it_no_more_than_the_ekf(tmp_path, fault, seeds):
    def spoil(node, time, value):
        rng = np.random.default_rng(node)
        hit = rng.random(len(time)) < 0.1
        return {
            "wild": np.where(hit, rng.uniform(0, 30, len(time)), value),
            "zeros": np.where(hit, 0, value),
            "blocked": value + (node == 4) * (time // 8 % 2) * 1.5,
        }[fault]

    errors_m = {
        name: np.mean(
            [
                track_walk(tmp_path, "range", seed, {"tracker.filter": name}, spoil=spoil).summary[
                    "rmse_m"
                ]
                for seed in seeds
            ]
        )
        for name in ("imm", "ekf")
    }
    print(fault, errors_m)
    assert errors_m["imm"] <= (1.05 if len(seeds) > 10 else 1.15) * errors_m["ekf"]


def test_an_area_holds_the_estimate_even_round_a_corner(tmp_path):
    ell = [[0, 0], [11, 0], [11, 3], [4, 3], [4, 7], [0, 7]]  # the walk leaves it for a while
    result = compare(load(write_walk(tmp_path, "rssi", 6), overrides={"tracker.area": ell}))
    x, y = result.state[:, :2].T
    assert len(x) > 60 and not ((x > 4.01) & (y > 3.01)).any()
    assert min(x.min(), y.min()) > -0.01 and x.max() < 11.01 and y.max() < 7.01
    assert result.summary["comparison"]["passed"]


@pytest.mark.parametrize(
    ("area", "complaint"),
    [
        ([], "corners, not 0"),
        ([[0, 0], [1, 1]], "corners, not 2"),
        ([[0, 0], [1, 1], [0, 0]], "corners, not 2"),
        ([[0, 0], [4, 4], [4, 0], [0, 4]], "crosses itself"),
        ([[0, 0], [2, 2], [4, 4]], "crosses itself"),
        ([[0, 0], [4, 0], [2, 0], [2, 3]], "crosses itself"),
        ([[0, 0], [4, 0], [4]], "tracker.area"),
        ([[0, 0], [4, 0], [4, float("nan")]], "tracker.area"),
    ],
)
def test_a_bad_area_is_refused_by_name(area, complaint):
    with pytest.raises(InputError, match=r"tracker\.area") as refused:
        load("desk", overrides={"tracker.area": area})
    assert complaint in str(refused.value)


def test_an_area_far_from_the_nodes_is_refused():
    with pytest.raises(InputError, match=r"tracker\.area: it is nowhere near"):
        run(load("desk", overrides={"tracker.area": [[1e6, 0], [2e6, 0], [2e6, 5]]}))


def test_smoothing_gains_and_looks_no_further_than_its_lag(tmp_path):
    folder = write_walk(tmp_path / "site", "rssi", 7)
    tables = {}
    for seconds in (40, 25):
        result = run(load(folder, overrides={"duration": seconds}))
        result.save(tmp_path / "out")
        track, smoothed = (
            (tmp_path / "out" / f"{name}.csv").read_text().splitlines()
            for name in ("track", "smoothed")
        )
        assert smoothed[0] == track[0] and len(smoothed) == len(track)
        assert result.summary["smoothed_rmse_m"] < 0.9 * result.summary["rmse_m"]
        tables[seconds] = np.loadtxt(smoothed[1:], delimiter=",")
    settled = int((tables[25][:, 0] <= 23).sum())
    np.testing.assert_array_equal(tables[25][:settled], tables[40][:settled])
    assert (tables[25][settled] != tables[40][settled]).any()
