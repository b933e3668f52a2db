"""Where a moment falls by the site's clock, for sites whose rounds all begin together."""

from ..core.ticks import since
from ..radio.codec import CLOCK_HIGH, CLOCK_LOW

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .participant import Radio


def into_superframe_ms(station: "Radio", time_ms: int, superframes: int = 1) -> int:
    """How far a local time is into its superframe. The site's clock starts one each period."""
    superframe_ms = station.config.least_period_ms * superframes
    clock = station.frames.freshness
    high_ms = clock[CLOCK_HIGH]
    for _ in range(4):
        high_ms = (high_ms << 6) % superframe_ms
    return (high_ms + clock[CLOCK_LOW] + since(time_ms, station.now)) % superframe_ms
