"""When a participant may use the air: the superframe, and each track's window in it."""

from ..core.roles import WATCHER
from ..core.ticks import later, since
from ..protocol.site_clock import into_superframe_ms
from .peer import Peer


def join(peer: Peer) -> None:
    """Round 0 is under way wherever it fell. The step to round 1 brings it into the superframe."""
    config = peer.config
    track = peer.track
    peer.window = 0
    if not config.labels:  # at random, for the sake of tracks just out of earshot
        peer.next_window = peer.random.below(config.tracks)
        _find_free_window(peer)
    track.step_ms = config.least_period_ms - into_superframe_ms(peer.station, track.at)
    if track.step_ms < config.end_at:
        track.step_ms += config.least_period_ms
    track.sync_in_ms = track.step_ms


def keep_on(peer: Peer) -> None:
    """Make the step a whole number of superframes, and take up what the clock has drifted."""
    config = peer.config
    track = peer.track
    superframe_ms = config.least_period_ms
    track.step_ms = max(1, (track.step_ms + (superframe_ms >> 1)) // superframe_ms) * superframe_ms
    late_ms = into_superframe_ms(peer.station, track.at)
    if min(late_ms, superframe_ms - late_ms) > config.turn_ms >> 1:
        # The last window leaves little room before the next, so a large cut is a wait.
        shift_ms = (
            -late_ms if late_ms <= config.guard_ms + config.turn_ms else superframe_ms - late_ms
        )
        track.step_ms += shift_ms
        if track.step_ms > 2 * config.period_ms:  # the most that a roster may say
            track.step_ms -= superframe_ms
        track.sync_in_ms += shift_ms
        track.bids_in_ms += shift_ms


def until_bids_ms(peer: Peer, rounds: int) -> int:
    """All tracks take bids in every first, second or fourth superframe, so that a seat which one
    wins from another is filled again at once."""
    config = peer.config
    rounds = min(rounds, config.sync_ms // config.period_ms)
    every = 4 if rounds > 3 else 2 if rounds > 1 else 1
    middle_at = later(peer.track.at, peer.track.step_ms + (config.period_ms >> 1))
    next_number = into_superframe_ms(peer.station, middle_at, every) // config.period_ms
    return peer.track.step_ms + -next_number % every * config.period_ms


def give_way(peer: Peer) -> None:
    """Of two unlabelled tracks that come to share a window, the one with the higher id moves."""
    for other in peer.peers:
        shares_window = other.is_live() and other.next_window == peer.next_window
        if shares_window and other.track.id < peer.track.id:
            _find_free_window(peer)


def call_at(peer: Peer, due: int) -> int:
    """A searcher's calls, spread over a superframe, are pressed into its window of it."""
    config = peer.config
    if not config.labels:
        _find_free_window(peer)
    into_ms = into_superframe_ms(peer.station, due)
    windows = config.least_period_ms // config.window_ms
    due = later(due, peer.next_window * config.window_ms + into_ms // windows - into_ms)
    return due if since(due, peer.station.now) > 0 else later(due, config.least_period_ms)


def look_at(peer: Peer, due: int) -> int:
    """A watcher looks when another participant does, so that one scan serves both."""
    for other in peer.peers:
        if other is not peer and other.role == WATCHER and not other.is_searching():
            sooner_ms = since(due, other.due)
            if 0 < sooner_ms < peer.config.watch_ms and since(other.due, peer.station.now) > 0:
                return other.due
    return due


def _find_free_window(peer: Peer) -> None:
    """Its own, or the next after it that no other known track has."""
    taken = 0
    for other in peer.peers:
        if other is not peer and other.is_live():
            taken |= 1 << other.next_window
    for _ in range(peer.config.tracks):
        if taken >> peer.next_window & 1:
            peer.next_window = (peer.next_window + 1) % peer.config.tracks
