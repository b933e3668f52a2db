"""The walls of a site."""

from pydantic import field_validator

from .base import MAX_CORNERS, REQUIRED, Point, Table, setting

MAX_WALLS = 256
_FARTHEST_M = 1e12


class Wall(Table):
    points: list[Point] = setting(
        REQUIRED,
        "Its ends, and any corners. Leave a gap between walls for a door.",
        unit="m",
        allowed=f"2 to {MAX_CORNERS} points of x and y",
        min_length=2,
        max_length=MAX_CORNERS,
    )
    loss_db: float = setting(
        0.0,
        "What a signal loses in it. That lowers RSSI, and shortens `radio.range`.",
        unit="dB",
        ge=0,
        le=300,
    )
    blocks_sensor: bool = setting(True, "Whether it hides a target. Turn it off for Bluetooth.")

    @field_validator("points")
    @classmethod
    def _has_length(cls, points: list[list[float]]) -> list[list[float]]:
        if max(abs(value) for point in points for value in point) > _FARTHEST_M:
            raise ValueError("has a point that is too far away; give them in metres")
        if all(point == points[0] for point in points):
            raise ValueError("should have two different points")
        return points
