"""Everything that a run left behind, as arrays and as a summary."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from motetrack_hil import firmware
from motetrack_hil.errors import MoteError
from motetrack_hil.records import Status

from ..checking import Comparison, Failure, Verdict, failures
from ..common.arrays import Bools, Floats, Ints, Names, rms
from ..emulator.energy import EXTRAS, STATES, Energy, supply
from ..emulator.log import Log, Snapshot
from ..provision import Provision, fit
from ..provision.filtering import area_of
from ..reference.bound import advance, position_bound
from ..reference.dekf import Gaussian
from ..reference.free_height import refilter
from ..reference.polygon import confine
from ..reference.smoother import smooth
from ..scenario import Scenario
from ..siting.diagnosis import Finding, cannot_place, diagnose
from .batches import batches_of
from .timing import timing

if TYPE_CHECKING:
    from .pairing import Pairing

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class Outcome:
    """The array properties have a row per estimate, as track.csv has."""

    scenario: Scenario
    runtime: str
    comparison: Comparison | None  # from `compare` only
    stopped: BaseException | None  # why the run ended early
    elapsed_ms: int
    provision: Provision
    log: Log
    energy: Energy
    accounts: list[list[dict[str, Any]]]
    deaths_s: dict[int, float]  # of flat batteries
    air_counts: dict[str, int]
    dropped_frames: int = 0  # by radios whose queue was full
    beacon_energy: Energy | None = None

    @cached_property
    def first_failure(self) -> Failure | None:
        if self.comparison:
            return self.comparison.first_failure
        if isinstance(self.stopped, MoteError):
            return failures.of_stop(self.scenario, self.elapsed_ms, self.stopped)
        return None

    @property
    def verdict(self) -> Verdict | None:
        """None for a whole run that nothing checked."""
        if self.comparison:
            return self.comparison.verdict
        return Verdict.FAIL if self.first_failure else Verdict.STOPPED if self.stopped else None

    @cached_property
    def mote_counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for lives in self.accounts:
            for life in lives:
                counts.update(life["counts"])
        return counts

    @property
    def rmse_m(self) -> float | None:
        return _rms_or_none(self.error[self._is_scored()])

    @cached_property
    def estimates(self) -> list[Snapshot]:
        return [snapshot for snapshot in self.log.snapshots if snapshot.status < Status.LOST]

    @cached_property
    def time(self) -> Floats:
        return np.array([snapshot.time_ms for snapshot in self.estimates]) / 1000

    @cached_property
    def track(self) -> Ints:
        return np.array([snapshot.track for snapshot in self.estimates], dtype=np.int64)

    @cached_property
    def state(self) -> Floats:
        """x, y, vx, vy."""
        return np.array([snapshot.estimate.mean for snapshot in self.estimates]).reshape(-1, 4)

    @cached_property
    def covariance(self) -> Floats:
        return np.array([s.estimate.covariance for s in self.estimates]).reshape(-1, 4, 4)

    @cached_property
    def sigma(self) -> Floats:
        return np.sqrt(self.covariance[:, 0, 0] + self.covariance[:, 1, 1])

    @cached_property
    def smoothed(self) -> Gaussian:
        """Each estimate again, in the light of those up to `tracker.smoothing_lag` after it."""
        tracker, log = self.scenario.settings.tracker, self.scenario.log
        height_sigma = self.scenario.settings.sensor.target_height_sigma
        mean, covariance = self.state.copy(), self.covariance.copy()
        follows = np.array([not snapshot.is_restart for snapshot in self.estimates], dtype=bool)
        for track in np.unique(self.track):
            rows = self.track == track
            time, filtered = self.time[rows], Gaussian(mean[rows], covariance[rows])
            if height_sigma and log and not self.scenario.lineup.is_unlabelled:
                own = [snapshot for snapshot in self.estimates if snapshot.track == track]
                batches = batches_of(self.scenario, log, own)
                filtered = refilter(
                    time, filtered, follows[rows], batches, tracker.accel_sigma, height_sigma
                )
            mean[rows], covariance[rows] = smooth(
                time, filtered, follows[rows], tracker.accel_sigma, tracker.smoothing_lag
            )
        if (area := area_of(self.scenario, self.provision.units)) is not None:
            for row in range(len(mean)):
                mean[row] = confine(Gaussian(mean[row], covariance[row]), area).mean
        return Gaussian(mean, covariance)

    @cached_property
    def smoothed_error(self) -> Floats:
        return np.linalg.norm(self.smoothed.mean[:, :2] - self.truth, axis=1)

    @cached_property
    def truth(self) -> Floats:
        """Of each estimate's own target; NaN where there is none."""
        truth = np.full((len(self.time), 2), np.nan)
        for name, path in self.scenario.truths.items():
            rows = (self.target == name) | (not self.scenario.has_several_targets)
            truth[rows] = path.at(self.time[rows])
        return truth

    @cached_property
    def target(self) -> Names:
        """By label, or else as the scoring pairs them. Empty where neither says."""
        if labels := self.scenario.lineup.labels:
            return np.array([labels[snapshot.label] for snapshot in self.estimates], dtype=str)
        if self.pairing:
            return self.pairing.targets_of(self.time, self.track, self.state)
        return np.full(len(self.time), "")

    def label_of(self, label: int) -> str:
        labels = self.scenario.lineup.labels
        return labels[label] if label < len(labels) else ""

    @cached_property
    def pairing(self) -> "Pairing | None":
        """On a site with several targets and a truth."""
        if not (self.scenario.has_several_targets and self.scenario.truths):
            return None
        from .pairing import Pairing

        return Pairing(self.scenario, self.estimates, self.elapsed_ms)

    @cached_property
    def error(self) -> Floats:
        return np.linalg.norm(self.state[:, :2] - self.truth, axis=1)

    @cached_property
    def bound(self) -> Floats:
        """The Cramer-Rao bound for the motes that were active, from each track's first estimate."""
        sensors, accel_sigma = (
            self.scenario.site.sensors,
            self.scenario.settings.tracker.accel_sigma,
        )
        values = np.full(len(self.time), np.nan)
        latest: dict[int, tuple[float, Floats]] = {}
        for row in np.flatnonzero(~np.isnan(self.error)):
            snapshot = self.estimates[row]
            covariance = snapshot.estimate.covariance
            if snapshot.track in latest:
                time, covariance = latest[snapshot.track]
                active = sensors[snapshot.active]
                sensed, _ = self.scenario.walls.sight(active, self.truth[row])
                information = active.information(self.truth[row])[sensed].sum(axis=0)
                information *= snapshot.status is Status.TRACKING
                covariance = advance(covariance, self.time[row] - time, accel_sigma, information)
            latest[snapshot.track] = self.time[row], covariance
            values[row] = position_bound(covariance)
        return values

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds; docs/files.md explains each key."""
        scenario, energy = self.scenario, self.energy
        statuses = Counter(snapshot.status for snapshot in self.log.snapshots)
        active = [len(snapshot.active) for snapshot in self.estimates]
        counts, scored = self.mote_counts, self.error[self._is_scored()]
        return {
            "format": SUMMARY_FORMAT,
            "version": firmware.module("").VERSION,
            "scenario": scenario.name,
            "seed": scenario.settings.seed,
            "runtime": self.runtime,
            "board": scenario.board.name,
            "filter": "imm" if self.provision.imm else "ekf",
            "stopped": self.stopped and (str(self.stopped) or "interrupted"),
            "verdict": self.verdict and self.verdict.value,
            "motes": len(scenario.site),
            "duration_s": min(scenario.duration_ms, self.elapsed_ms) / 1000,
            "estimates": len(self.time),
            "coasting": statuses[Status.COASTING],
            "tracks": len(set(self.track.tolist())),
            "tracks_lost": statuses[Status.LOST],
            "scored_from_s": scenario.score_after,
            "rmse_m": self.rmse_m,
            "false_tracks": self._false_tracks(),
            "mean_error_m": float(scored.mean()) if len(scored) else None,
            "rmse_all_m": _rms_or_none(self.error[~np.isnan(self.error)]),
            "smoothed_rmse_m": _rms_or_none(self.smoothed_error[self._is_scored()]),
            "rms_sigma_m": _rms_or_none(self.sigma),
            **self._several_targets(),
            "mean_active": float(np.mean(active)) if active else 0.0,
            "max_active": max(active, default=0),
            "radio_on_share": energy.radio_on_share,
            "energy_j": float(energy.state_j.sum()),
            "energy_by_state_j": dict(
                zip(STATES + EXTRAS, energy.state_j.sum(axis=0).tolist(), strict=True)
            ),
            "distance_model_energy_j": float(energy.distance_model_j.sum()),
            "hand_offs": sum(
                len(set(now.active) - set(before.active))
                for before, now in pairwise(sorted(self.estimates, key=attrgetter("track")))
                if before.track == now.track
            ),
            "modelled_life_days": self.life_on_battery_days,
            "supply": supply(scenario),
            "beacon": self._beacon(),
            "flat_batteries": len(self.deaths_s),
            "first_death_s": min(self.deaths_s.values(), default=None),
            "sink": self._sink(),
            "timing": timing(scenario, self.provision, counts["late"], self.dropped_frames),
            "memory": fit.summary(scenario, self.provision),
            "air": dict(sorted(self.air_counts.items())),
            "mote_counts": dict(sorted(counts.items())),
            "time_zero": getattr(scenario.readings, "time_zero", 0.0),
            "diagnosis": self._diagnosis(),
            "notes": [*scenario.notes, *self.provision.notes],
            "skipped_readings": dict(getattr(scenario.readings, "skipped", {})),
            "comparison": self.comparison.summary() if self.comparison else None,
            "settings": scenario.settings.model_dump(mode="json", exclude_none=True),
        }

    @cached_property
    def life_days(self) -> Floats:
        """Per mote, on a full battery at this run's rate, by the board's currents."""
        return self.energy.life_days(self.scenario.settings.battery.capacity_j)

    def _diagnosis(self) -> list[Finding]:
        """Any fault that the log shows explains a fruitless search better than the search does."""
        found = diagnose(self.scenario, has_track=bool(self.estimates))
        resting = [
            n for n, lives in enumerate(self.accounts) if lives and lives[-1].get("is_resting")
        ]
        if resting and all(finding["cause"] == "too_few" for finding in found):
            found.append(cannot_place(self.scenario, resting))
        return found

    def _false_tracks(self) -> dict[str, Any] | None:
        """The estimates that took in readings and have no target, and so no error to score."""
        if not self.scenario.truths:
            return None
        is_fed = np.array([s.status is Status.TRACKING for s in self.estimates], dtype=bool)
        rows = is_fed & np.isnan(self.error) & (self.time >= self.scenario.score_after)
        if self.scenario.lineup.labels:  # a label without a truth may well be there
            rows &= np.isin(self.target, list(self.scenario.truths)) | (
                len(self.scenario.lineup) < 2
            )
        return {"estimates": int(rows.sum()), "tracks": np.unique(self.track[rows]).tolist()}

    def _beacon(self) -> dict[str, float] | None:
        if not (self.beacon_energy and self.beacon_energy.state_j.any()):
            return None
        life_days = self.beacon_energy.life_days(self.scenario.settings.battery.capacity_j)
        return {
            "radio_on_share": self.beacon_energy.radio_on_share,
            "modelled_life_days": float(life_days.min()),
        }

    @property
    def life_on_battery_days(self) -> dict[str, float] | None:
        on_battery = np.isfinite(self.life_days)
        if sink := self.scenario.settings.sink:
            on_battery[self.scenario.site.index_of(sink.node, "sink.node")] = False
        days = self.life_days[on_battery]
        return (
            {"shortest": float(days.min()), "median": float(np.median(days))} if len(days) else None
        )

    def _sink(self) -> dict[str, Any] | None:
        if not self.scenario.settings.sink:
            return None
        reports = [report for _, report in self.log.deliveries.values()]
        delays = np.array([report.age_ms for report in reports]) / 1000
        return {
            "reports": len(self.log.reports_sent),
            "delivered": len(reports),
            "median_delay_s": float(np.median(delays)) if reports else None,
            "worst_delay_s": float(delays.max()) if reports else None,
            "most_hops": max((report.hops for report in reports), default=0),
        }

    def _several_targets(self) -> dict[str, Any]:
        pairing, targets = self.pairing, {}
        for name in dict.fromkeys(
            [*self.scenario.lineup.labels, *(pairing.names if pairing else ())]
        ):
            own = self.target == name
            targets[name] = {
                "tracks": np.unique(self.track[own]).tolist(),
                "estimates": int(own.sum()),
                "rmse_m": _rms_or_none(self.error[own & self._is_scored()]),
                **(pairing.of_target(name) if pairing else {}),
            }
        return {"targets": targets or None, "gospa": pairing.summary() if pairing else None}

    def _is_scored(self) -> Bools:
        """A recording's silences say nothing about the tracker."""
        scored = ~np.isnan(self.error) & (self.time >= self.scenario.score_after)
        if self.scenario.is_recording:
            scored &= np.array([s.status is Status.TRACKING for s in self.estimates], dtype=bool)
        return scored


def _rms_or_none(values: Floats) -> float | None:
    return rms(values) if len(values) else None
