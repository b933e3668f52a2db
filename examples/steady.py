"""A selector for the motes that scores a whole group: RSNS, with a price on each newcomer.

motetrack compare rsns --set tracker.selector=steady.py --set selector.price=0.1
"""

from motetrack.fixed import multiply

PARAMETERS = {"price": 0.02}  # the share by which a newcomer must lower the sigma


def group_score(group, target, price):
    factor = 1000
    for mote in group:
        if not mote.is_member:
            factor += price
    return -multiply(target.sigma_after, factor)


def group_twin(group, target, price):
    newcomers = sum(not mote.is_member for mote in group)
    return -target.sigma_after * (1 + price * newcomers)
