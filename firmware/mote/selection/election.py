"""The main node by centrality and remaining energy (thesis, section 3.10). It takes seat 0."""

from micropython import const

from ..core.fixed import ONE, fraction, mul
from ..core.layout import CHARGE, NODE_X, NODE_Y, ROW, SEATS
from ..estimation.rows import swap_seats
from ..estimation.track import Track
from ..estimation.utility import length_of

ADAPTIVE = const(257)  # otherwise `config.election` is the weight of centrality, in 256ths


def elect(track: Track) -> None:
    table = track.table
    remoteness = track.work
    least_remote = ONE << 1
    least_charge = ONE
    most_charge = 1
    for seat in range(track.members):
        row = SEATS + seat * ROW
        remoteness[seat] = 1
        for other in range(SEATS, SEATS + track.members * ROW, ROW):
            dx = table[row + NODE_X] - table[other + NODE_X]
            remoteness[seat] += length_of(dx, table[row + NODE_Y] - table[other + NODE_Y]) >> 2
        remoteness[seat] = min(remoteness[seat], ONE << 1)
        least_remote = min(least_remote, remoteness[seat])
        least_charge = min(least_charge, table[row + CHARGE])
        most_charge = max(most_charge, table[row + CHARGE])
    weight = track.config.election << 20
    if track.config.election == ADAPTIVE:
        weight = fraction(least_charge, most_charge)
    best = best_fitness = 0
    for seat in range(track.members):
        fitness = mul(fraction(least_remote, remoteness[seat]), weight)
        fitness += mul(fraction(table[SEATS + seat * ROW + CHARGE], most_charge), ONE - weight)
        if fitness > best_fitness:
            best = seat
            best_fitness = fitness
    swap_seats(track.table, 0, best)
