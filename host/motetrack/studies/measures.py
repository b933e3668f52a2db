"""What the RSNS and PFTL papers measure, beyond errors."""

import numpy as np

from ..common.arrays import Bools, Floats
from ..provision.units import relative_sigmas
from ..reference.interface import Selector, Setup, Situation
from ..reference.selection import added_values, prior_information
from ..reference.selectors import Ans, Rsns
from ..scenario import Scenario

TOLERANCES_M = (1, 5, 10, 15, 20)
_TITLES = {
    "rmse_m": "RMSE (m)",
    "bound_m": "Cramér-Rao bound (m)",
    "mean_error_m": "Mean error (m)",
    "mean_nodes": "Active nodes",
    "max_nodes": "Most active nodes",
    "hand_offs": "Hand-offs in a run",
    "operations": "Utility evaluations a snapshot",
    "paper_energy_j": "Radio energy a snapshot (J)",
    "energy_j": "Energy of a run (J)",
    "distance_model_energy_j": "Radio energy of a run (J)",
    "radio_on_share": "Share of time with the radio on",
    "report_share": "Share of snapshots reported to a sink",
    "estimated": "Share of snapshots with an estimate",
    "gospa_m": "GOSPA (m)",
}


def title_of(measure: str) -> str:
    return _TITLES.get(measure, measure)


def ans_operations(members: Floats, nd: int, candidates: Floats) -> Floats:
    """Eqs. 30 and 31: the search among last snapshot's members, and then the scores."""
    additions = sum(np.maximum(members - size, 0) for size in range(2, nd))
    return members * (members - 1) / 2 + additions + nd * candidates + nd


def rsns_operations(members: Floats, candidates: Floats) -> Floats:
    """Eq. 32."""
    return members * candidates + members


def selection_costs(
    scenario: Scenario,
    setup: Setup,
    selector: Selector,
    now: Situation,
    before: Bools,
    chosen: Bools,
) -> tuple[Floats, Floats]:
    """Utility evaluations and radio energy (eqs. 27, 33, 34) of one snapshot.

    Any selector but ANS is priced as RSNS's protocol would run it: the last members call on all
    that could beat the weakest of them, and far enough to reach those that it does choose.
    """
    nd, model, called = setup.ans_nd, scenario.settings.energy, before | chosen
    if isinstance(selector, Rsns | Ans):
        judged, called, threshold = selector.judged, selector.judged, selector.threshold
    else:
        prior = prior_information(now.prediction, setup.use_prior)
        added = added_values(prior, now.information * before[..., None, None])
        judged, threshold = before, np.where(before, added, np.inf).min(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a site with ranges has no such bound
        radius = 1 / (relative_sigmas(scenario).min() * np.sqrt(np.maximum(threshold, 0)))
    radius = np.minimum(
        radius if not scenario.site.sensors.fitted[:, 1].any() else np.inf,
        (now.distance * now.in_reach).max(axis=1),
    )
    radius = np.maximum(radius, (now.distance * called).max(axis=1))[:, None]
    members, listeners = judged.sum(axis=1), (now.distance <= radius).sum(axis=1)
    operations = (
        ans_operations(members, nd, listeners - nd)
        if isinstance(selector, Ans)
        else rsns_operations(members, listeners - members)
    )
    sending_j = model.sending_j(now.distance + radius) * (judged | chosen)
    return operations, sending_j.sum(axis=1) + members * (listeners - 1) * model.hearing_j()


def sink_views(positions: Floats, tolerance_m: float) -> tuple[Floats, Floats]:
    """What a sink believes that extrapolates until it is that far off, and the share reported."""
    views, step = [positions[0]], np.zeros_like(positions[0])
    reports = np.ones(positions.shape[1])
    for index in range(1, len(positions)):
        view = views[-1] + step
        due = np.linalg.norm(view - positions[index], axis=1, keepdims=True) > tolerance_m
        back = min(index, 3)
        step = np.where(due, (positions[index] - positions[index - back]) / back, step)
        views.append(np.where(due, positions[index], view))
        reports += due[:, 0]
    return np.array(views), reports / len(positions)
