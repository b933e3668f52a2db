"""Run the cases on every core, and give one verdict."""

import json
import re
import signal
import xml.etree.ElementTree as xml
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from motetrack_hil import firmware, runtimes
from motetrack_hil.lowering import Target
from motetrack_hil.runtimes import RuntimeName

from ..checking import Verdict
from .cases import Finding, run_case
from .limits import CHECK_FORMAT, Baseline, Limits
from .matrix import Case

_POLL_S = 0.2


@dataclass
class Check:
    cases: Sequence[Case]
    limits: Limits = field(default_factory=Limits)
    baseline: Baseline | None = None
    firmware_dir: Path = firmware.FIRMWARE_DIR
    out: Path | None = None
    findings: list[Finding] = field(default_factory=list)  # in the order of the cases

    @property
    def verdict(self) -> Verdict:
        if any(finding.problems for finding in self.findings):
            return Verdict.FAIL
        return Verdict.PASS if len(self.findings) == len(self.cases) else Verdict.STOPPED

    def run(
        self, jobs: int | None, show: Callable[[Finding], None], pause: Callable[[], None]
    ) -> None:
        """`pause` is called while it waits, and may raise KeyboardInterrupt."""
        pool = ProcessPoolExecutor(jobs, initializer=signal.signal, initargs=_IGNORE_CTRL_C)
        try:
            for runtime in {case.runtime for case in self.cases} - {RuntimeName.CPYTHON}:
                pool.submit(_lower, runtime, self.firmware_dir)  # once, and not in every worker
            futures: list[Future[Finding]] = []
            for number, case in enumerate(self.cases, 1):
                name = re.sub(r"\W+", "-", f"{number} {Path(case.site).name} {case.where}")
                futures.append(
                    pool.submit(run_case, case, self.firmware_dir, self.out and self.out / name)
                )
            for future in futures:
                while not wait([future], _POLL_S).done:
                    pause()
                self.findings.append(self._judged(future.result()))
                show(self.findings[-1])
        finally:
            pool.shutdown(cancel_futures=True)

    def as_json(self) -> dict[str, Any]:
        return {
            "format": CHECK_FORMAT,
            "version": firmware.module("").VERSION,
            "verdict": self.verdict.value,
            "passed": self.verdict is Verdict.PASS,
            "not_run": len(self.cases) - len(self.findings),
            "cases": [finding.as_json() for finding in self.findings],
        }

    def as_junit(self) -> bytes:
        suite = xml.Element("testsuite", name="motetrack check", tests=str(len(self.cases)))
        suite.set("failures", str(sum(bool(finding.problems) for finding in self.findings)))
        suite.set("errors", str(len(self.cases) - len(self.findings)))
        suite.set("time", f"{sum(finding.seconds for finding in self.findings):.3f}")
        for number, case in enumerate(self.cases):
            test = xml.SubElement(suite, "testcase", classname=_plain(case.site), name=case.where)
            if number >= len(self.findings):
                xml.SubElement(test, "error", message="stopped before this case had run")
                continue
            finding = self.findings[number]
            test.set("time", f"{finding.seconds:.3f}")
            if finding.problems:
                failure = xml.SubElement(test, "failure", message=_plain(finding.problems[0]))
                failure.text = _plain("\n".join([*finding.problems, finding.command]))
            xml.SubElement(test, "system-out").text = json.dumps(finding.measures)
        suites = xml.Element("testsuites")
        suites.append(suite)
        xml.indent(suites)
        written: bytes = xml.tostring(suites, "utf-8", xml_declaration=True)
        return written + b"\n"

    def _judged(self, finding: Finding) -> Finding:
        case = finding.case
        if case.is_lead:
            stated = None if case.has_added_faults else self.limits
            stored = self.baseline.limits_for(finding) if self.baseline else None
            for limits in filter(None, (stated, stored)):
                finding.problems += limits.broken_by(finding)
            return finding
        lead = next(each for each in self.findings if each.case.site == case.site)
        if not finding.problems and finding.digest != lead.digest:
            finding.problems.append(
                "its frames or radio times differ from those on cpython. A kernel may have "
                "overflowed, or use a form that viper gets wrong: see docs/design/numbers.md"
            )
        elif not finding.problems and lead.failure:
            finding.problems.append("it does as the run on cpython did, which failed")
        return finding


_IGNORE_CTRL_C = (signal.SIGINT, signal.SIG_IGN)


def _lower(name: RuntimeName, firmware_dir: Path) -> None:
    """If this fails, so will each case, and they say why."""
    is_unix = name is RuntimeName.MICROPYTHON
    firmware.lowered(runtimes.unix_target() if is_unix else Target.BYTECODE, firmware_dir)


def _plain(text: str) -> str:
    """XML cannot hold control characters."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
