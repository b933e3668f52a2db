"""A site's floor plan, and what is wrong with it."""

from pathlib import Path

from ..scenario import Scenario

_HEAD_BYTES = 4096


def path_of(scenario: Scenario) -> Path | None:
    plan = scenario.settings.floor_plan
    return scenario.path.parent / plan.image if plan else None


def media_type(path: Path) -> str | None:
    """By its contents, since a browser shows nothing for a picture that is named wrongly."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return None
    marks = {
        "image/png": head.startswith(b"\x89PNG\r\n"),
        "image/jpeg": head.startswith(b"\xff\xd8\xff"),
        "image/webp": head.startswith(b"RIFF") and head[8:12] == b"WEBP",
        "image/svg+xml": b"<svg" in (text := head.replace(b"\0", b"")) or b"<?xml" in text,
    }
    return next((name for name, is_so in marks.items() if is_so), None)


def fault_of(scenario: Scenario) -> str | None:
    plan, path = scenario.settings.floor_plan, path_of(scenario)
    if not (plan and path):
        return None
    west, south, east, north = plan.extent
    if west >= east or south >= north:
        return (
            "the floor plan is not shown: floor_plan.extent gives its bottom left corner first, "
            f"as in {[min(west, east), min(south, north), max(west, east), max(south, north)]}"
        )
    if not media_type(path):
        return f"the floor plan is not shown: {plan.image} is no PNG, JPEG, WebP or SVG picture"
    return None


def version_of(scenario: Scenario) -> str | None:
    """Another for each picture, so that a page knows when to fetch it again."""
    try:
        found = path.stat() if (path := path_of(scenario)) else None
    except OSError:
        return None
    return f"{found.st_ino:x}-{found.st_size:x}-{found.st_mtime_ns:x}" if found else None
