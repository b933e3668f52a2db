"""From reset to the main loop, and what follows a crash.

Nothing here catches KeyboardInterrupt, so Ctrl-C always reaches the REPL.
"""

import gc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .device.loop import Loop


def main() -> None:
    print("motetrack: starting; Ctrl-C for the REPL")
    from .device import heap, startup

    startup.wait_for_grace()
    try:
        prepared = startup.prepare()
        if not prepared:
            return
        heap.forget("startup")
        del startup
        gc.collect()
        from .device import loop

        loop.Loop(prepared[0], prepared[1], _open_console).run()
    except Exception as error:
        import machine

        try:
            from .device import crash

            report = crash.report(error)
            from .device.startup import CRASH_FILE, write_file

            write_file(CRASH_FILE, report)
        except Exception:
            pass  # a full file system or heap is no reason to stay down
        machine.reset()


def _open_console(loop: "Loop") -> "Callable[[str], str]":
    from .device import heap, startup

    last_crash = startup.read_file(startup.CRASH_FILE)
    heap.forget("startup")
    from .device.console import Console

    gc.collect()  # it measures the heap
    return Console(loop, last_crash).handle
