"""What a roster must say, given the one before it and the round in between."""

from collections.abc import Collection

import numpy as np

from motetrack_hil.records import Status

from ...provision.units import Q20
from ...reference import protocol
from ...reference.mote_selectors import RANKINGS
from ...reference.sensors import BEARING, RANGE
from ..comparison import Mismatch
from . import fixes
from .fixes import Finding
from .messages import FIXED_CARD_WORDS, Roster
from .rules import CUSUM_LIMIT, NIS_UNITS, Rules
from .work import Fusion, Work

_LONG_QUIET_MS = 4000  # after this, members skip every other round
_SILENCES_TO_UNSEAT = 3
_MOST_ROUNDS = 64
_MANY_BIDS = 4
_FIRST_FOUNDED_ID = 8


def check_first(rules: Rules, before: Roster, roster: Roster, work: Work) -> None:
    """Of a round's first roster: the ANNOUNCE, or the COMMIT if it takes no bids."""
    _expect("round", roster.round, [before.round + 1], "track.open_round")
    sync_in_ms = before.sync_in_ms - before.step_ms
    sync_in_ms += rules.sync_ms * (sync_in_ms <= 0)
    _expect("time to the sync round", roster.sync_in_ms, [sync_in_ms], "track.open_round")
    if roster.status == Status.MERGED:
        return
    if not work.fusion:
        if roster.is_live or (rules.tracker.gate and not rules.may_overflow(before)):
            raise Mismatch("roster", "it has fused nothing in this round", "member._fuse")
        return
    _check_health(rules, before, roster, work.fusion, work)
    _expect("estimate", roster.state, [work.state], "messages.write_group")
    bids_in_ms = before.bids_in_ms - before.step_ms
    takes_bids, kept = roster.takes_bids, len(work.before_pruning or roster.members)
    is_due = bids_in_ms <= 0 or not roster.is_live
    calls = {is_due or (count > 0 and kept != 2) for count in work.lone_rounds}
    _expect("call for bids", takes_bids, calls, "member._announce", "track.open_round")
    if not roster.is_live:
        return
    _check_members(rules, before, roster, work)
    step_ms = work.step_ms or rules.period_ms
    if roster.quiet_ms >= _LONG_QUIET_MS and rules.is_duty_cycled and not rules.is_paced:
        step_ms = min(2 * step_ms, sync_in_ms)
    _expect("time to the next snapshot", roster.step_ms, [step_ms], "member._review")
    waits = _waits_for_bids_ms(rules, roster) if takes_bids else {bids_in_ms}
    suspects = "bidding.rounds_to_wait", "participant.until_bids_ms"
    _expect("time to the next bids", roster.bids_in_ms, waits, *suspects)
    check_critical_range(rules, roster, work)


def check_commit(rules: Rules, before: Roster, roster: Roster, work: Work) -> None:
    """Of the COMMIT that follows an ANNOUNCE."""
    _expect("call for bids", roster.takes_bids, [False], "member._close_round")
    for name in ("round", "step_ms", "sync_in_ms", "seats"):
        _expect(name, getattr(roster, name), [getattr(before, name)], "member._resolve_bids")
    if roster.status == Status.MERGED or (work.state and rules.may_overflow(roster)):
        return
    if work.bidders and before.is_live and not work.has_resolved and not work.members:
        raise Mismatch(
            "decision", "it heard bids, and did not resolve them", "member._resolve_bids"
        )
    _expect(
        "election", work.has_elected, [rules.tracker.election is not None], "member._resolve_bids"
    )
    _expect("members", roster.members, [work.members or before.members], "member._resolve_bids")
    _expect("estimate", roster.state, [work.state or before.state], "member._resolve_bids")
    _check_help(rules, before, work)
    status = Status.TRACKING if work.state else before.status
    _expect("status", roster.status, [status], "member._resolve_bids")
    quiet_ms = 0 if work.has_restarted else before.quiet_ms
    _expect("time without a reading", roster.quiet_ms, [quiet_ms], "integrity.restart")
    if not (work.fusion and work.fusion.fell_back):
        may_halve = work.has_resolved and True in rules.needs_help(before)
        cusums = [0] if work.has_restarted else [before.cusum, before.cusum >> may_halve]
        _expect("CUSUM", roster.cusum, cusums, "integrity.restart")
        if work.sightings and work.has_resolved and rules.needs_help(before) == {True}:
            is_in_doubt = before.cusum > CUSUM_LIMIT
            means = {Finding.NOTHING: before.cusum, Finding.SOUND: before.cusum >> 1}
            findings = {finding for finding, left in means.items() if left == roster.cusum}
            start = work.state if work.has_restarted else None
            is_routine = before.status == Status.TRACKING and not is_in_doubt
            findings = {Finding.FIX} if start else findings
            fixes.check_restart(rules, work.sightings, is_in_doubt, is_routine, findings, start)
    is_busy = work.state or (work.has_resolved and len(work.bidders) >= _MANY_BIDS)
    bids_in_ms = before.step_ms if is_busy else before.bids_in_ms
    _expect("time to the next bids", roster.bids_in_ms, [bids_in_ms], "member._resolve_bids")
    if work.state:
        check_critical_range(rules, roster, work)
    else:
        _expect("critical range", roster.radius, [before.radius], "member._resolve_bids")


def check_founding(rules: Rules, roster: Roster, work: Work) -> None:
    least_ms = rules.schedule.end_at
    for name, value, allowed in (
        ("round", roster.round, [0]),
        ("status", roster.status, [Status.TRACKING]),
        ("call for bids", roster.takes_bids, [True]),
        ("estimate", roster.state, [work.state]),
        ("members", roster.members, [work.members]),
        ("seats", roster.seats, [rules.seats]),
        ("CUSUM and time without a reading", roster.cusum + roster.quiet_ms, [0]),
        ("time to the next snapshot", roster.step_ms, range(least_ms, least_ms + rules.period_ms)),
        ("time to the sync round", roster.sync_in_ms, [roster.step_ms]),
        ("time to the next bids", roster.bids_in_ms, [roster.step_ms]),
        ("track id", roster.track, range(_FIRST_FOUNDED_ID, 1 << 16)),
    ):
        _expect(name, value, allowed, "watcher._found", "member.open_track")
    check_critical_range(rules, roster, work)


def check_cards(rules: Rules, roster: Roster) -> None:
    _expect(
        "count of members", len(set(roster.members)), [len(roster.cards)], "member._resolve_bids"
    )
    for node, card in zip(roster.members, roster.cards, strict=True):
        own = rules.provision.per_node[node]["card"][:FIXED_CARD_WORDS]
        _expect(
            f"card of {rules.name(node)}", card[:FIXED_CARD_WORDS], [own], "messages.write_group"
        )


def check_critical_range(rules: Rules, roster: Roster, work: Work) -> None:
    if not work.weighed:
        raise Mismatch("critical range", "it has not weighed its members", "member.assess_members")
    members = [number - 1 for number in work.weighed.members]
    farthest_m = max(rules.distance_m(node, roster) for node in [*members, *work.before_pruning])
    wanted = [
        min(
            max(farthest_m, _bound_m(rules, roster, work.weighed.added_values, helps)),
            rules.longest_m,
        )
        for helps in rules.needs_help(roster, members)
    ]
    radius_m = roster.radius * rules.units.length_m
    rules.comparison.note("critical range", 0)
    rules.comparison.log("critical range", ["metres"], [radius_m], [wanted[0]])
    if not any(abs(radius_m - m) <= m / 500 + 4 * rules.rounding_m for m in wanted):
        detail = f"the firmware has {radius_m:.5g} m, the reference {wanted[0]:.5g} m"
        raise Mismatch("critical range", detail, "replacement.critical_range", "track.needs_help")


def _bound_m(rules: Rules, roster: Roster, scores: list[int], needs_help: bool) -> float:
    reach_m, selector = rules.widest_reach_m, rules.tracker.selector
    if needs_help:
        travel_m = rules.scenario.max_speed * min(roster.quiet_ms, 0xFFFF) / 1000
        return reach_m + 3 * protocol.rough_sigma(roster.prediction) + travel_m
    if selector == "nearest" and min(scores):
        return 0.0
    sharpest = rules.provision.shared["sharpest"] / Q20
    if not sharpest or selector in RANKINGS:
        return reach_m
    rank = min(rules.tracker.ans_kappa, len(scores)) if selector == "ans" else len(scores)
    threshold = float(rules.units.from_scores(sorted(scores))[-rank])
    return min(reach_m, protocol.worthwhile_distance(threshold, sharpest))


def _check_health(rules: Rules, before: Roster, roster: Roster, fusion: Fusion, work: Work) -> None:
    has_restarted, cusum, doubt = work.has_restarted, 0.0, 0.0
    if rules.tracker.gate:
        change = protocol.cusum_change(fusion.sizes, 1.0 * fusion.fused, 1.0 * fusion.refused)
        change += protocol.FALLBACK_CUSUM * fusion.fell_back
        cusum = max(0, before.cusum + NIS_UNITS * change)
        slope = 2 * NIS_UNITS * rules.comparison.tolerance
        doubt = 1 + float((2 + slope * fusion.sizes[fusion.fused]).sum())
    is_in_doubt = cusum + doubt > CUSUM_LIMIT
    if has_restarted and not is_in_doubt:
        detail = f"it restarted the track at a CUSUM of only {cusum / NIS_UNITS:.1f}"
        raise Mismatch("restart", detail, "integrity.review")
    cusums = [0.0] if has_restarted else [cusum, cusum / 2][: 1 + is_in_doubt]
    rules.comparison.log("CUSUM", ["NIS"], [roster.cusum / NIS_UNITS], [cusums[0] / NIS_UNITS])
    if not any(abs(roster.cusum - wanted) <= doubt for wanted in cusums):
        both = f"{roster.cusum / NIS_UNITS:.2f}, the reference {cusums[0] / NIS_UNITS:.2f}"
        raise Mismatch("CUSUM", f"the firmware has {both}", "integrity.update_status", "rows.tally")
    if work.sightings and roster.is_live and cusum - doubt > CUSUM_LIMIT:
        means = {Finding.NOTHING: cusum, Finding.SOUND: cusum / 2}
        findings = {finding for finding, left in means.items() if abs(roster.cusum - left) <= doubt}
        start = work.state if has_restarted else None
        fixes.check_restart(
            rules, work.sightings, True, False, {Finding.FIX} if start else findings, start
        )

    has_reading = fusion.fused.any() or has_restarted
    quiet_ms = 0 if has_reading else before.quiet_ms + before.step_ms
    confirm_rounds = rules.provision.shared.get("confirm_rounds", 0)
    is_on_trial = 1 < roster.round < confirm_rounds and roster.track >= _FIRST_FOUNDED_ID
    status = Status.TRACKING if has_reading else Status.COASTING
    if (
        quiet_ms > rules.lost_ms
        or roster.cusum > protocol.HOPELESS_CUSUM * NIS_UNITS
        or (is_on_trial and fusion.fused.any(axis=1).sum() < 2)
    ):
        status = Status.LOST
    _expect("time without a reading", roster.quiet_ms, [quiet_ms], "integrity.update_status")
    is_new = roster.round == 1 and roster.track >= _FIRST_FOUNDED_ID
    most_lone = 0 if is_new else _SILENCES_TO_UNSEAT + rules.sync_ms // rules.period_ms
    can_fix = rules.scenario.site.sensors.fitted[roster.leader, [BEARING, RANGE]].all()
    allowed = {Status.LOST if n > most_lone and not can_fix else status for n in work.lone_rounds}
    allowed |= {Status.LOST} if rules.may_overflow(roster) else set()
    _expect("status", Status(roster.status), allowed, "integrity.review", "integrity.update_status")


def _check_help(rules: Rules, before: Roster, work: Work) -> None:
    helps = rules.needs_help(before)
    if work.state and True not in helps:
        raise Mismatch("help", "it used the bidders' readings, in no doubt", "integrity.take_help")
    is_sound = before.status == Status.TRACKING and before.cusum <= CUSUM_LIMIT
    is_due = work.has_resolved and is_sound and False not in helps
    if is_due and not work.state and rules.tracker.gate and not rules.may_overflow(before):
        raise Mismatch(
            "help", "it did not use the readings that it asked for", "integrity.take_help"
        )


def _check_members(rules: Rules, before: Roster, roster: Roster, work: Work) -> None:
    """A member that is unheard for three rounds loses its seat."""
    kept = work.before_pruning or roster.members
    said = {card[0] - 1: card[FIXED_CARD_WORDS] for card in roster.cards}
    for node, card in zip(before.members, before.cards, strict=True):
        silences = {0} if node in work.shared else {card[FIXED_CARD_WORDS] + 1}
        silences |= {0} if node in work.maybe_shared else set()
        stays = {count < _SILENCES_TO_UNSEAT for count in silences}
        _expect(f"seat for {rules.name(node)}", node in kept, stays, "integrity.review")
        if node in said:
            name = f"count of rounds without {rules.name(node)}"
            _expect(name, said[node], silences, "rows.count_silences", "member._hear_share")
    _expect("members", sorted(kept), [sorted({*kept} & {*before.members})], "integrity.review")
    if not rules.tracker.accuracy:
        _expect("seats", roster.seats, [rules.seats], "member._review")
    is_pruned = roster.takes_bids and bool(
        rules.tracker.accuracy or rules.tracker.selector == "ans"
    )
    _expect("pruning", bool(work.before_pruning), [is_pruned], "member._review")


def _waits_for_bids_ms(rules: Rules, roster: Roster) -> set[int]:
    waits = set()
    for rounds in _rounds_to_wait(rules, roster):
        span_ms = roster.step_ms + (rounds - 1) * rules.period_ms
        sooner_ms = roster.step_ms if rules.is_paced else span_ms
        waits.add(roster.sync_in_ms if span_ms >= roster.sync_in_ms else sooner_ms)
    return waits


def _rounds_to_wait(rules: Rules, roster: Roster) -> set[int]:
    if not (rules.is_duty_cycled and rules.nap_ms):
        return {1}
    if len(roster.members) == len(rules.scenario.site):
        return {_MOST_ROUNDS}
    if roster.status != Status.TRACKING:
        return {1 if roster.quiet_ms < rules.sync_ms else _MOST_ROUNDS}
    if roster.cusum > CUSUM_LIMIT // 2:
        return {1}
    helps, found = rules.needs_help(roster), set()
    if True in helps:
        found |= {2 - is_out for is_out in rules.is_huddled(roster, roster.members, False)}
    if False in helps:
        distances = np.array([rules.distance_m(node, roster) for node in roster.members])
        rounds = protocol.rounds_to_go_a_quarter(roster.estimate, distances, rules.period_ms / 1000)
        found |= {max(1, min(round(rounds * tie), _MOST_ROUNDS)) for tie in (0.99, 1, 1.01)}
    return found


def _expect(name: str, value: object, allowed: Collection[object], *functions: str) -> None:
    if value not in allowed:
        wanted = " or ".join(map(_shown, allowed)) if len(allowed) < 4 else "that"
        right = f"not {wanted}" if wanted != "that" else "which is out of its range"
        raise Mismatch("roster", f"its {name} is {_shown(value)}, {right}", *functions)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "there" if value else "missing"
    return value.name.lower() if isinstance(value, Status) else str(value)
