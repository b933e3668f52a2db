"""The Python API, as a notebook would use it: how does frame loss change the error?"""

import numpy as np

import motetrack

for loss in (0.0, 0.3):
    scenario = motetrack.load("rsns", seed=1, overrides={"radio.loss": loss, "duration": 20})
    result = motetrack.compare(scenario)
    rmse_m = np.sqrt(np.mean(result.error**2))
    agrees = result.summary["comparison"]["passed"]
    print(f"loss {loss:.0%}: {len(result.time)} estimates, {rmse_m:.2f} m RMS, agrees: {agrees}")
