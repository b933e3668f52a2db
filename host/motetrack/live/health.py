"""What a board's status says that its user should act on."""

from typing import Any

from motetrack_hil.build import readable_crash
from motetrack_hil.memory import LEAST_PYTHON_FREE, LEAST_SYSTEM_FREE


def warnings(status: dict[str, Any]) -> list[str]:
    found = []
    build = status["build"]
    if build["kernels"] != "viper":
        found.append(
            "the board runs on bytecode, which is too slow to keep the radio's schedule; only "
            f"lock step will work. {_why_bytecode(build)}"
        )
    if status.get("accounts", {}).get("counts", {}).get("other_version"):
        found.append(
            "the board hears frames of another protocol version, and ignores them. Flash all of "
            "the site's boards with this motetrack; if they are, other devices share the channel"
        )
    if status["radio_fault"]:
        found.append(f"the radio does not work: {status['radio_fault']}")
    if status.get("gauge_fault"):
        found.append(f"the battery gauge does not work: {status['gauge_fault']}")
    if fault := status.get("driver", {}).get("fault"):
        found.append(f"the {status['sensor']} does not work: {fault}")
    return found


def failures_after_flash(status: dict[str, Any], needs_memory: bool) -> list[str]:
    """Why a board that was just flashed, and has tried its radio, is not ready for use."""
    found = []
    if status["crash"]:
        found.append(f"the firmware crashed, and restarted:\n{readable_crash(status).rstrip()}")
    if status["build"]["kernels_fault"]:
        found.append("its viper kernels failed")
    if status["radio_fault"] or status["radio_errors"]:
        found.append(f"its radio failed to start or send ({status['radio_errors']} errors)")
    if status.get("driver", {}).get("errors"):
        found.append(f"its {status['sensor']} failed to start")
    for key, heap, least in (
        ("free_heap", "Python's heap", LEAST_PYTHON_FREE),
        ("free_system_heap", "the system heap", LEAST_SYSTEM_FREE),
    ):
        if needs_memory and status[key] is not None and status[key] < least:
            found.append(
                f"only {status[key]:,} bytes of {heap} are free, and it needs {least:,}. Check "
                "that the site's `board` is this chip, and that it has MicroPython 1.28"
            )
    return found


def free_memory(status: dict[str, Any]) -> str:
    system = status["free_system_heap"]
    return f"{status['free_heap']:,} bytes free" + (
        "" if system is None else f" for Python and {system:,} for the system"
    )


def _why_bytecode(build: dict[str, Any]) -> str:
    if not (fault := build["kernels_fault"]):
        return "It has no viper kernels: flash it without `--arch none`, or name its --arch"
    if fault.startswith("MemoryError"):
        remedy = 'Set tracker.filter = "ekf", or use a board with more memory'
    elif "incompatible .mpy" in fault or "unsupported" in fault:
        remedy = (
            f"Check that its chip is {build['arch']}, and that it has MicroPython 1.28 or later"
        )
    else:
        remedy = "Flash it again, to try them once more"
    return f"Its viper kernels failed: {fault}. {remedy}"
