"""Each guide's own commands work in their order. Virtual boards stand in for the ports."""

import csv
import json
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from motetrack import load
from serve.served import Served
from support import ROOT, needs_micropython

pytestmark = needs_micropython
SHORT = "--set=duration=4"


class Guide(ExitStack):
    def __init__(self, name, cli):
        super().__init__()
        self._text, self._cli = (ROOT / f"docs/guides/{name}.md").read_text(), cli
        lines = "".join(self.blocks("sh")).replace("\\\n", "").splitlines()
        self.left = [shlex.split(line, comments=True) for line in lines]
        self._ports = {}

    def blocks(self, language):
        return re.findall(rf"```{language}\n(.*?)```", self._text, re.DOTALL)

    def take(self, name):
        """The arguments of the next command, which must be this one."""
        words = self.left.pop(0)
        assert name in words[:2], words
        return [
            re.sub(r"/dev/tty\w+", lambda port: self._ports[port[0]], word)
            for word in words[words.index(name) + 1 :]
        ]

    def run(self, name, *more, status=0, without=()):
        arguments = [word for word in self.take(name) if word not in without]
        ended, said, complaints = self._cli(name, *arguments, *more)
        assert ended == status, said + complaints
        return said + complaints

    def plug_in(self, arguments):
        command = [sys.executable, "-m", "motetrack", "virtual", *arguments]
        boards = self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        self.callback(boards.terminate)
        for number, line in enumerate(boards.stdout):
            if "Ctrl-C" in line:
                break
            self._ports[f"/dev/ttyUSB{number}"] = line.split()[-1]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_site_goes_onto_boards_and_gives_a_track(cli):
    with Guide("boards", cli) as guide:
        guide.run("init")
        guide.run("run", SHORT)
        assert Path("out/mysite/report.html").exists()
        assert "days" in guide.run("plan", "--visit=10")
        guide.run("ports")
        guide.left.insert(0, guide.left.pop())  # "Without boards" comes last
        guide.plug_in(guide.take("virtual"))
        guide.run("flash", without=("--image", "ESP32_GENERIC.bin", "--erase"))

        path = np.array([[float(row[axis]) for axis in "xy"] for row in rows("mysite/truth.csv")])
        times = set()

        def has_followed_the_walk(state):
            for track in state["tracks"]:
                off_m = np.linalg.norm(path - [track["x"], track["y"]], axis=1).min()
                if track["status"] == "tracking" and off_m < 1.5:
                    times.add(track["time"])
            return len(times) >= 40

        with Served(*guide.take("serve")) as served:
            state = served.until(has_followed_the_walk, 180)
        assert state["source"]["kind"] == "board" and state["source"]["problem"] is None

        guide.run("run")
        assert len(rows("out/walk1/track.csv")) >= 20
        guide.run("calibrate")
        shutil.copy("fitted/nodes.csv", "mysite")
        assert list(load("mysite").site.names) == ["gate", "barn", "well", "oak"]
        assert not guide.left


def test_the_firmware_is_broken_tested_and_run_on_a_board(cli):
    with Guide("firmware", cli) as guide:
        assert "PASS" in guide.run("check", "desk", SHORT, "--jobs=1")
        _, source, copy = guide.take("cp")
        kalman = Path(shutil.copytree(ROOT / source, copy), "mote/estimation/kalman.py")
        old, new = (line[1:] for line in guide.blocks("diff")[0].splitlines())
        assert kalman.read_text().count(old) == 1
        kalman.write_text(kalman.read_text().replace(old, new))
        assert "kalman.predict" in guide.run("check", SHORT, "--jobs=1", status=1)
        assert list(Path("out/broken").glob("*/failures.csv"))

        assert "kalman.predict" in guide.run("compare", SHORT, status=1)
        guide.run("inspect")
        [test] = guide.take("pytest")
        Path(test).write_text(guide.blocks("python")[0])
        subprocess.run([sys.executable, "-m", "pytest", test], check=True)

        guide.plug_in(guide.take("virtual"))
        guide.run("flash")
        assert "PASS" in guide.run("compare", SHORT)
        assert not guide.left


def test_a_selector_goes_through_a_study_and_onto_a_board(cli):
    with Guide("methods", cli) as guide:
        [ahead] = guide.blocks("python")
        Path("ahead.py").write_text(ahead)
        own, example = (
            load("desk", overrides={"tracker.selector": str(folder / "ahead.py")}).selector
            for folder in (Path.cwd(), ROOT / "examples")
        )
        assert own.code.name == example.code.name
        guide.run("study", SHORT, "--runs=3", "--jobs=1")
        pairs = {(row["method"], row["baseline"]) for row in rows("out/ahead/paired.csv")}
        assert pairs >= {("ekf+ahead.py", "ekf+rsns"), ("ekf+ahead.py", "ekf+ans")}
        assert Path("out/ahead/results.tex").exists()
        assert list(Path("out/ahead/figures").glob("*.pdf"))

        guide.run("compare", SHORT, "--out=out/motes")
        assert Path("out/motes/selector.py.txt").read_text() == ahead
        assert json.loads(Path("out/motes/summary.json").read_text())["memory"]["fits"]
        assert "firmware+ahead.py" in guide.run("study", SHORT, "--runs=2", "--jobs=1")

        guide.plug_in(["desk", "--count=1", "--out=out/boards"])
        guide.run("flash")
        guide.left.append(guide.left[0])
        assert "PASS" in guide.run("compare", SHORT)
        other = f"--set=tracker.selector={ROOT / 'examples/steady.py'}"
        assert "does not hold the score" in guide.run("compare", SHORT, other, status=2)
        assert not guide.left
