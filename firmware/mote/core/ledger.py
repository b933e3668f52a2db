"""The radio's power state, and the time spent in each. The host applies a board's currents."""

from micropython import const

from .native import inline, ptr32, viper
from .radio_plan import KEEP_ON, READY_BY_THEN
from .ticks import FAR_MS, later, since

ASLEEP = const(0)
STARTING = const(1)  # the radio draws current but hears nothing yet
LISTENING = const(2)
RECEIVING = const(3)
SENDING = const(4)
STATES = const(5)

# A ledger starts with seconds and then ms for each state, so that years fit. Times are local ms.
STATE = const(10)
ENTERED_AT = const(11)
FREE_AT = const(12)  # when the radio will have started, or sent its frame
WAKE_AT = const(13)  # the earliest change that any plan has asked for in this step
WANTED = const(14)  # 1 if any plan needs the radio now
STARTUP_MS = const(15)
ALWAYS_ON = const(16)
LEDGER_WORDS = const(17)


@inline
def book(ledger: ptr32, state: int, at: int) -> None:
    """Close the current state, and open the next at the same instant."""
    slot = ledger[STATE] << 1
    total_ms = ledger[slot + 1] + since(at, ledger[ENTERED_AT])
    if total_ms >= 1000:
        ledger[slot] += total_ms // 1000
        total_ms %= 1000
    ledger[slot + 1] = total_ms
    ledger[STATE] = state
    ledger[ENTERED_AT] = at


@inline
def _want(ledger: ptr32, now: int, due: int, radio_plan: int) -> None:
    if radio_plan == KEEP_ON:
        ledger[WANTED] = 1
    elif radio_plan == READY_BY_THEN:
        if since(due, now) <= ledger[STARTUP_MS]:
            ledger[WANTED] = 1
        else:
            due = later(due, -ledger[STARTUP_MS])
    if since(due, ledger[WAKE_AT]) < 0:
        ledger[WAKE_AT] = due


@inline
def _wait_for_frame(ledger: ptr32, unsent: int) -> None:
    """A radio that stays on needs no step at the end of a message."""
    if unsent or ledger[WANTED] == 0 or since(ledger[WAKE_AT], ledger[FREE_AT]) < 0:
        ledger[WAKE_AT] = ledger[FREE_AT]


def close(ledger: ptr32, now: int) -> None:
    """Bring the sums up to `now`."""
    book(ledger, ledger[STATE], now)


@viper
def start_sending(ledger: ptr32, now: int, air_ms: int, unsent: int) -> None:
    """After `settle`."""
    ledger[FREE_AT] = later(now, air_ms)
    book(ledger, SENDING, now)
    _wait_for_frame(ledger, unsent)


@inline
def open_step(ledger: ptr32, now: int, heard_ms: int) -> None:
    """The last `heard_ms` of listening were receiving: a frame is known only once it is in."""
    ledger[WAKE_AT] = later(now, FAR_MS)
    ledger[WANTED] = ledger[ALWAYS_ON]
    state = ledger[STATE]
    if since(now, ledger[FREE_AT]) >= 0 and (state == STARTING or state == SENDING):
        book(ledger, LISTENING, ledger[FREE_AT])
    if heard_ms and ledger[STATE] == LISTENING:
        if heard_ms < since(now, ledger[ENTERED_AT]):
            book(ledger, RECEIVING, later(now, -heard_ms))
        ledger[STATE] = RECEIVING
        book(ledger, LISTENING, now)


@viper
def want(ledger: ptr32, now: int, due: int, radio_plan: int) -> None:
    """Take one more plan into account."""
    _want(ledger, now, due, radio_plan)


@viper
def settle(ledger: ptr32, now: int, due: int, radio_plan: int, unsent: int) -> int:
    """Take the last plan into account, switch the radio as they all need, and return its state."""
    _want(ledger, now, due, radio_plan)
    state = ledger[STATE]
    if state == SENDING:
        _wait_for_frame(ledger, unsent)
    elif unsent == 0 and ledger[WANTED] == 0:
        state = ASLEEP
    elif state == ASLEEP:
        state = STARTING if ledger[STARTUP_MS] else LISTENING
        ledger[FREE_AT] = later(now, ledger[STARTUP_MS])
    if state == ASLEEP or state != ledger[STATE]:  # a long sleep too, before its time wraps
        book(ledger, state, now)
    if unsent and state == STARTING:
        ledger[WAKE_AT] = ledger[FREE_AT]
    return state
