"""`check` on broken firmware, and on sound firmware."""

from concurrent.futures import ProcessPoolExecutor

import pytest

from motetrack.runs import chaos
from motetrack.runs.running import emulate
from motetrack.testbench import matrix
from motetrack.testbench.cases import run_case
from motetrack_hil import firmware
from mutation import mutants, plant
from support import known_defect, mutated_firmware, sweep

FAULTS = {
    "a wrong shift in predict": ("kalman", "mul(kick, step >> 1)", "mul(kick, step >> 2)"),
    "a gate of half the size": ("kalman", "if size > gate:", "if size > gate >> 1:"),
    "a gate of half the size, in the IMM": ("lines", "> setup[GATE]", "> setup[GATE] >> 1"),
    "a product that overflows": ("kalman", "size * size >> 12", "size * size * 2**30 >> 42"),
    "the worst bidder chosen": ("replacement", "stride, taken, 1)", "stride, taken, -1)"),
    "followers that wake late": (
        "follower",
        "soonest_ms -= follower.drift.guard_over(follower.drift.awaited_ms)",
        "soonest_ms += 40",
    ),
    "followers that never bid": ("follower", "if not wins and not", "if True or not"),
    "followers that never score": ("follower", "replacement.score_self(follower.track)", "False"),
    "followers that keep their bid": ("follower", "    follower.send(BID,", "    max(BID,"),
    "followers that never sleep": ("follower", "LISTEN, READY_BY_THEN)", "LISTEN, KEEP_ON)"),
    "no election": ("member", "    if track.elect:\n", "    if not track:\n"),
    "hops that are not counted": ("forwarding", "words[HOPS] += 1", "words[HOPS] += 0"),
    "a relay that sleeps after its offer": (
        "forwarding",
        "self._wait(_OFFERED, config.handover_ms)",
        "self._wait(_OFFERED, 1)",
    ),
    "check-ins that are tried once": ("check_in", "self.tries += 1", "self.tries += 3"),
    "a path of one point": ("pacing", "        self._track = track.id\n", ""),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_first_failure_names_the_module_that_is_wrong(tmp_path, fault):
    module, old, new = FAULTS[fault]
    planted = mutated_firmware(tmp_path, module, old, new)
    cases = matrix.on_every_runtime(matrix.built_in())
    cases.sort(key=lambda case: "overflows" in fault and case.is_lead)  # cpython cannot see that
    findings = (run_case(case, planted) for case in cases)
    failure = next(finding for finding in findings if finding.problems).failure
    assert failure.function.startswith(f"{module}."), failure
    file, _, line = failure.source.rpartition(":")
    assert file == str(firmware.paths(planted)[module])
    assert 0 < int(line) <= len(firmware.paths(planted)[module].read_text().splitlines())


@pytest.mark.parametrize("seed", [1, *(sweep(seed) for seed in range(2, 12))])
def test_sound_firmware_passes_every_site_with_another_seed(seed):
    findings = [run_case(case) for case in matrix.built_in(seed)]
    assert {each.case.site: each.problems for each in findings if each.problems} == {}
    assert len(findings) >= 20


FAILING_SITES = {
    137: "1 site in 320: held up by Bluetooth's start, a mote offers to relay and does not listen",
    269: "1 site in 320: after three passes, imm is 10% of sigma off; cause not established",
}


def eighty_from(first):
    seeds = [seed for seed in range(first, first + 80) if seed not in FAILING_SITES]
    return pytest.param(seeds, marks=pytest.mark.sweep, id=f"{first}..{first + 79}")


@pytest.mark.parametrize(
    "seeds",
    [
        range(6),
        *map(eighty_from, range(0, 320, 80)),
        *(pytest.param([seed], marks=known_defect(why)) for seed, why in FAILING_SITES.items()),
    ],
    ids=str,
)
def test_no_fault_of_the_field_is_taken_for_one_of_the_firmware(seeds):
    tracked = 0
    for seed in seeds:
        outcome = emulate(chaos.draw(seed), "cpython", tolerance=0.05)
        failures = outcome.comparison.failures
        if outcome.comparison.position_gaps:
            assert not failures, f"seed {seed}: {failures[0]}"
            tracked += 1
        else:  # a site may be drawn on which no track begins, and that is no pass
            assert ["fused nothing" in failure.detail for failure in failures] == [True]
    print(f"{tracked} of {len(seeds)} sites had a track")
    assert tracked > len(seeds) / 2


@pytest.mark.parametrize(
    ("site", "seed"),
    [
        ("vague-start", 6),
        ("vague-start", 7),
        ("swerves", 7),
        ("aisle", 7),
        ("adaptive", 2),
        ("adaptive-faults", 7),
        ("adaptive-faults", 10),
        *((None, n) for n in (68, 288, 318, 335, 357)),
    ],
)
def test_what_rounding_or_luck_explains_is_no_failure(site, seed):
    """Searches that diverge, a watcher's bid, an offset half proven, a spliced report, drain, a
    seat that opens after a swap, and a track taken back by a mote that had not fused."""
    cases = {case.site: case for case in matrix.built_in(seed)}
    loaded = cases[site].load() if site else chaos.draw(seed, with_extras=False)
    assert emulate(loaded, "cpython", tolerance=0.05).comparison.failures == []


@pytest.mark.parametrize("area", mutants.AREAS)
def test_random_faults_are_seeded_and_compile(area):
    chosen = mutants.shuffled(area, 0)[:40]
    assert [*map(str, chosen)] == [*map(str, mutants.shuffled(area, 0)[:40])]
    assert [*map(str, chosen)] != [*map(str, mutants.shuffled(area, 1)[:40])]
    for mutant in chosen:
        source = firmware.paths()[mutant.module].read_text()
        assert mutant.planted_in(source) != source
        compile(mutant.planted_in(source), mutant.module, "exec")


def test_the_tool_that_plants_them_tells_caught_from_harmless():
    site = next(case for case in matrix.built_in() if case.site == "field")
    chosen = [m for m in mutants.shuffled("filter", 0) if m.module == "kalman"][:6]
    with ProcessPoolExecutor(1) as pool:  # it traces lines, and loads other firmware
        digest, lines = pool.submit(plant.survey, site).result()
        fates = [pool.submit(plant.fate_of, m, [(site, digest)]).result()[0] for m in chosen]
    unreached = [fate for m, fate in zip(chosen, fates, strict=True) if m.line not in _of(lines)]
    assert "caught" in fates and set(unreached) <= {"harmless"}


def _of(lines):
    return {line for module, line in lines if module == "kalman"}
