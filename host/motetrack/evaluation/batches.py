"""The readings of a log that each estimate's active motes could have sensed."""

from collections.abc import Sequence

import numpy as np

from ..emulator.log import Snapshot
from ..reference.free_height import Batch
from ..reference.sensors import RANGE
from ..scenario import Scenario
from ..scenario.recording import Recorded
from ..scenario.settings import KINDS


def batches_of(scenario: Scenario, log: Recorded, track: Sequence[Snapshot]) -> list[Batch]:
    """Each channel's newest from the last period. All the snapshots are of one track."""
    site, labels = scenario.site, scenario.lineup.labels
    rows = np.arange(len(log.time))
    if len(labels) > 1:
        rows = rows[np.take([*log.targets, ""], log.target, mode="wrap") == labels[track[0].label]]
    rows = rows[np.argsort(log.time[rows], kind="stable")]
    time, sigma = log.time[rows], site.sensors.sigma.copy()
    plain = site.setting("range_sigma", scenario.settings.sensor)
    sigma[:, RANGE] = np.where(site.sensors.fitted[:, RANGE], plain, np.inf)
    batches = []
    for snapshot in track:
        now_s = snapshot.time_ms / 1000 + 1e-7
        first, end = time.searchsorted([now_s - scenario.settings.period, now_s])
        own = rows[first:end][::-1]
        own = own[np.unique(log.channel[own], return_index=True)[1]]
        own = own[np.isin(log.channel[own] // len(KINDS), snapshot.active)]
        node, kind = np.divmod(log.channel[own], len(KINDS))
        batches.append(
            Batch(
                site.sensors[node], kind, log.value[own], sigma[node, kind], now_s - log.time[own]
            )
        )
    return batches
