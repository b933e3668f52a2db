"""`make mutants`: plant random faults one at a time, and see how many `motetrack check` catches.

A fault counts if it changes any frame, radio time or sensing, on a site of `check` or on one of
some chaos seeds that `check` does not run. Only the cases on cpython are run, so one that only
another runtime would catch is counted as missed.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from motetrack.runs import chaos
from motetrack.runs.running import emulate
from motetrack.testbench import matrix
from motetrack.testbench.cases import digest_of, run_case
from motetrack_hil import firmware
from mutation import mutants

LEAST_CAUGHT = 0.85
SITES = [*matrix.built_in(), 0, 1, 4, 6, 7, 9, 12, 13, 16, 19, 22, 25]


def digest_and_problems(site, firmware_dir):
    if isinstance(site, int):
        try:
            loaded = chaos.draw(site, with_extras=False)
            outcome = emulate(loaded, "cpython", firmware_dir=firmware_dir)
        except Exception:
            return "", []
        return "" if outcome.stopped else digest_of(outcome), []
    finding = run_case(site, firmware_dir)
    return finding.digest, finding.problems


def survey(site):
    """What sound firmware does on a site, and the lines that it runs."""
    lines, root = set(), str(firmware.FIRMWARE_DIR)
    names = (*mutants.AREAS.values(), "services", "assembly")
    folders = tuple(f"{root}{os.sep}mote{os.sep}{name}" for name in names)

    def on_line(frame, event, _):
        lines.add((frame.f_code.co_filename, frame.f_lineno))
        return on_line

    sys.settrace(
        lambda frame, *_: on_line if frame.f_code.co_filename.startswith(folders) else None
    )
    try:
        digest, problems = digest_and_problems(site, firmware.FIRMWARE_DIR)
    finally:
        sys.settrace(None)
    assert not problems, problems
    return digest, {(Path(file).stem, line) for file, line in lines}


def fate_of(mutant, sites):
    """`sites` are those that run its line, each with its sound digest."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(firmware.FIRMWARE_DIR, Path(scratch, "firmware")))
        path = firmware.paths(copy)[mutant.module]
        path.write_text(mutant.planted_in(path.read_text()))
        changed = []
        for site, sound in sites:
            if changed and isinstance(site, int):
                break
            digest, problems = digest_and_problems(site, copy)
            if problems:
                return "caught", problems[0].split("\n")[0]
            if digest != sound:
                changed.append(f"chaos seed {site}" if isinstance(site, int) else site.site)
        return ("missed", f"it changes {', '.join(changed)}") if changed else ("harmless", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=160, help="spread evenly over the areas")
    parser.add_argument("--area", action="append", choices=mutants.AREAS)
    options = parser.parse_args()
    areas = options.area or list(mutants.AREAS)
    each = -(-options.faults // len(areas))
    chosen = [mutant for area in areas for mutant in mutants.shuffled(area, options.seed)[:each]]
    fates = {area: Counter() for area in areas}
    with ProcessPoolExecutor() as pool:
        surveys = list(pool.map(survey, SITES))
        waiting = {}
        for mutant in chosen:
            own = {(mutant.module, line) for line in range(mutant.line, mutant.span[2] + 1)}
            sites = [
                (s, digest) for s, (digest, run) in zip(SITES, surveys, strict=True) if own & run
            ]
            waiting[pool.submit(fate_of, mutant, sites)] = mutant
        while waiting:
            for done in wait(waiting, return_when=FIRST_COMPLETED).done:
                mutant, (fate, why) = waiting.pop(done), done.result()
                fates[mutant.area][fate] += 1
                print(f"{fate:<9}{mutant}" + f"\n{'':<9}{why[:150]}" * bool(why), flush=True)
    fates["all"] = total = sum(fates.values(), Counter())
    for area, counts in fates.items():
        changing = counts["caught"] + counts["missed"]
        print(
            f"{area}: caught {counts['caught']} of {changing}; {counts['harmless']} changed nothing"
        )
    return 0 if total["caught"] >= LEAST_CAUGHT * max(1, total["caught"] + total["missed"]) else 1


if __name__ == "__main__":
    sys.exit(main())
