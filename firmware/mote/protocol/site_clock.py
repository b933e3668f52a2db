"""Where a moment falls by the site's clock, for sites whose rounds all begin together."""

from ..core.ticks import since
from ..radio.codec import AIR_MS, CLOCK_HIGH, CLOCK_LOW, HEADER_BYTES, STAMP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .participant import Radio
    from .station import Station


def into_superframe_ms(station: "Radio", time_ms: int, superframes: int = 1) -> int:
    """How far a local time is into its superframe. The site's clock starts one each period."""
    superframe_ms = station.config.least_period_ms * superframes
    clock = station.frames.freshness
    high_ms = clock[CLOCK_HIGH]
    for _ in range(4):
        high_ms = (high_ms << 6) % superframe_ms
    return (high_ms + clock[CLOCK_LOW] + since(time_ms, station.now)) % superframe_ms


def take_phase(station: "Station", frame: bytearray, at: int) -> None:
    """Go forward until whole cycles of four periods part this clock from the frame's. The site
    can then follow this mote's leap, and move no round."""
    config = station.config
    cycle_ms = 4 * config.period_ms
    stamp_ms = 0
    for back in range(1, 1 + HEADER_BYTES - STAMP):
        stamp_ms = ((stamp_ms << 4) % cycle_ms << 4) + frame[HEADER_BYTES - back]
        stamp_ms %= cycle_ms
    stamp_ms += station.frames.heard[AIR_MS]
    own_ms = into_superframe_ms(station, at, cycle_ms // config.least_period_ms)
    ahead_ms = (stamp_ms - own_ms) % cycle_ms
    if ahead_ms < cycle_ms - config.guard_ms:
        station.frames.freshness[CLOCK_LOW] += ahead_ms
        station.advance(station.now)
