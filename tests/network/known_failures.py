"""The seeds that fail `motetrack chaos`, by cause. docs/results.md has the evidence."""

from motetrack.evaluation.lapses import Kind

SEEDS = 2000

# fmt: off
BY_CAUSE = {
    (Kind.MISSING, "without labels, the search among several targets founds no lasting track"): (
        7, 20, 26, 47, 175, 235, 383, 423, 428, 517, 518, 626, 778, 915, 1023, 1030, 1129, 1255,
        1281, 1395, 1415, 1524, 1652, 1967,
    ),
    (Kind.FALSE, "without labels, a track fuses the ranges of different targets"): (
        6, 218, 281, 514, 627, 695, 717, 787, 1066, 1128, 1518, 1731, 1767, 1981,
    ),
    (Kind.FALSE, "ekf runs off a target that imm holds"): (
        254, 276, 439, 443, 450, 455, 736, 853, 1037, 1089, 1150, 1264, 1659, 1860,
    ),
    (Kind.FALSE, "three ranges from one wall hold a track at its target's mirror image"): (532,),
    (Kind.DOUBLED, "the link between the two leaders works one way"): (
        110, 301, 412, 881, 925, 1256, 1594, 1630, 1633,
    ),
    (Kind.SILENT, "in joint rounds, a leader yields to another's claim and reports no merge"): (
        175, 785, 1463, 1466, 1475,
    ),
    (Kind.SILENT, "in joint rounds, two motes found tracks under one id"): (599, 731, 1865),
    (Kind.SILENT, "a round's second leader reports the loss, and the log keeps the first"): (
        465, 1538,
    ),
    (Kind.DOUBLED, "cause not established"): (85, 534, 744, 811, 1656),
    (Kind.FALSE, "cause not established"): (208, 398, 492, 1432),
    (Kind.MISSING, "cause not established"): (1029,),
}
# fmt: on

FAILING = sorted({seed for seeds in BY_CAUSE.values() for seed in seeds})


def kinds_of(seed):
    """Two if both of its sites fail."""
    return tuple(kind for (kind, _), seeds in BY_CAUSE.items() if seed in seeds)


def reason_of(seed):
    return "; ".join(
        f"{kind} in {len(seeds)} of {SEEDS} seeds: {cause}"
        for (kind, cause), seeds in BY_CAUSE.items()
        if seed in seeds
    )
