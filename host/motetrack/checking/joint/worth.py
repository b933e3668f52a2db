"""Whether a mote stays awake when the reference would, from the same rosters and shares."""

from collections.abc import Sequence

import numpy as np

from motetrack_hil import firmware, records
from motetrack_hil.shares import Claim

from ...reference import joint
from ..comparison import Mismatch
from ..protocol.rules import Rules
from .inbox import Inbox

_WHOLE = 4096  # of gains and bids
_NEEDED = 1 << 20
_FLATTEST = 1e-4  # of a utility over its trace: below this the mote's sums have too few bits


def check_gain(rules: Rules, node: int, record: records.Valued) -> None:
    units, sensors, comparison = rules.units, rules.scenario.site.sensors, rules.comparison
    mean = units.from_words([*record.mean, *[0] * 10]).mean
    ahead = mean[:2] + mean[2:] * rules.period_ms / 1000
    others = [member - 1 for member in record.members if member != node + 1]
    involved = sensors[[*others, node]]
    apart_m = np.linalg.norm(involved.position - ahead, axis=1)
    information = involved.information(ahead)
    wanted = float(joint.gain(information[:-1].sum(axis=0), information[-1]))
    is_tie = bool((np.abs(apart_m - involved.reach) < rules.rounding_m).any())
    if len(others) == rules.seats:  # the leader fuses only the nearest
        is_tie |= abs(apart_m[-1] - apart_m[:-1].max()) < rules.rounding_m
        wanted *= apart_m[-1] <= apart_m[:-1].max()
    together = information.sum(axis=0)
    if is_tie or joint.utility(together) < _FLATTEST * np.trace(together):
        comparison.near_ties += 1
        return
    gap = abs(record.gain / _WHOLE - wanted)
    comparison.note("gain", gap)
    comparison.log("worth", ["gain"], [record.gain / _WHOLE], [wanted])
    if gap > comparison.tolerance / 5:
        detail = f"the firmware has {record.gain / _WHOLE:.4f}, the reference {wanted:.4f}"
        raise Mismatch("gain", detail, "worth._gain", "joint_roster._write_members")


def check_counts(inbox: Inbox, record: records.Valued, own_bid: int) -> None:
    readers = inbox.readers(record.key)
    cheaper = sum((inbox.bid_of(sender), sender) < (own_bid, inbox.node + 1) for sender in readers)
    if (record.readers, record.cheaper) != (len(readers), cheaper):
        detail = (
            f"it counts {record.readers} readers, {record.cheaper} of them cheaper, where it heard "
            f"{len(readers)} and {cheaper}"
        )
        raise Mismatch("worth", detail, "inbox.file_share")


def check_decision(
    rules: Rules, node: int, valued: Sequence[records.Valued], record: records.Appraised
) -> None:
    """From the mote's own gains, which have been checked one by one."""
    active, lineup = rules.provision.shared["active"], rules.scenario.lineup
    is_member = record.role == firmware.module("roles").MEMBER
    tracked = [own for own in valued if own.track]
    importance = np.array(lineup.importance or [1.0] * rules.tracks)
    weights = np.maximum(importance / importance.mean(), 1 / 256)
    worth = joint.worth(
        np.array([own.gain / _WHOLE for own in tracked]),
        weights[[records.label_of(own.track) for own in tracked]],
        np.array([len({*own.members, node + 1}) for own in tracked]),
        active,
    )
    is_needed = record.has_detection or any(
        max(own.readers, len(own.members)) - is_member < active
        if own.track
        else is_member
        or own.readers < (active if own.best_claim < Claim.TRACKLESS else rules.seats)
        for own in valued
    )
    rules.comparison.note("worth", 0)
    leeway = len(tracked) * active * (2 / _WHOLE + 1 / 256)  # weights are rounded too
    if is_needed != (record.bid == _NEEDED) or not (
        is_needed or abs(record.bid / _WHOLE - worth) <= leeway
    ):
        own = "needed" if record.bid == _NEEDED else f"worth {record.bid / _WHOLE:.3f}"
        wanted = "needed" if is_needed else f"worth {worth:.3f}"
        raise Mismatch(
            "worth", f"it finds itself {own}, and the reference {wanted}", "worth.is_wanted"
        )
    price = int(joint.price(active) * _WHOLE)
    counts = np.array([[own.readers, own.cheaper] for own in tracked]).reshape(-1, 2).T
    has_turn = record.last_bid < price and joint.may_sleep(counts[0], counts[1], active).all()
    leaves = record.bid < price and (has_turn or not is_member or not record.bid)
    if leaves != record.is_leaving:
        did = "sleeps" if record.is_leaving else "stays awake"
        detail = f"it {did} at a worth of {record.bid / _WHOLE:.3f}, against {price / _WHOLE:.3f}"
        raise Mismatch("worth", detail, "worth.is_wanted")
