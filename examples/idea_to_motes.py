"""Take the selector in ahead.py from a study to a board. From this folder:

python idea_to_motes.py [RUNS]
"""

import subprocess
import sys

import motetrack

runs = int(sys.argv[1]) if sys.argv[1:] else 100

# Sweep its parameter in floats, and pair each run with RSNS's and ANS's.
study = motetrack.study(
    "desk",
    methods=["ekf+ahead.py"],
    sweep={"selector.seconds": [0.0, 8.0, 32.0]},
    baseline=["ekf+rsns", "ekf+ans"],
    overrides={"target.accel_sigma": 0.2},  # on a straight path, even sensing nothing is exact
    runs=runs,
    out="out/ahead",  # it gets the tables as CSV, results.tex and the figures
)
print(study)
study.figure("rmse_m").savefig("out/ahead/rmse.pdf")

# Run the best value on emulated motes, and check each integer score against its twin.
own = (row for row in study.results if row["method"] == "ekf+ahead.py")
best = min(own, key=lambda row: row["rmse_m"])["selector.seconds"]
settings = {"tracker.selector": "ahead.py", "selector.seconds": best}
summary = motetrack.compare(motetrack.load("desk", overrides=settings)).summary
print(f"On emulated motes, {best} s errs by {summary['rmse_m']:.2f} m: {summary['verdict']}")

# Flash a virtual board, and let it be one of those motes. A real board's port would do as well.
command = [sys.executable, "-m", "motetrack"]
options = [f"--set={key}={value}" for key, value in settings.items()]
ports = "--ports=out/boards/ports.csv"
virtual = [*command, "virtual", "desk", "--count=1", "--out=out/boards"]
with subprocess.Popen(virtual, stdout=subprocess.PIPE, text=True) as boards:
    try:
        boards.stdout.readline()  # it is ready, and has written its port into ports.csv
        for step in ("flash", "compare"):
            subprocess.run([*command, step, "desk", *options, ports], check=True)
    finally:
        boards.terminate()
