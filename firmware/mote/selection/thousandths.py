"""Arithmetic on thousandths, for a selector's file, which imports it as `motetrack.fixed`.

Every argument and result is within +/-2^28. A result is the nearest integer, or is within a
millionth of it. The build keeps these functions' names (motetrack_hil/build.py).
"""

from micropython import const

from ..core.fixed import ONE, fraction, heading, headroom, ln, mul, root
from ..estimation.utility import length_of

_FROM_Q20 = const(1000 << 8)  # Q28
_LN_1000 = const(7243306)  # Q20
_ROOT_1000 = const(265271077)  # over 32, in Q28


def muldiv(a: int, b: int, c: int) -> int:
    """a * b / c. The product may be of any size."""
    is_negative = (a ^ b ^ c) < 0
    a = _checked_size(a)
    b = _checked_size(b)
    c = _checked_size(c)
    if not c:
        raise ZeroDivisionError("division by zero")
    if not (a and b):
        return 0
    a_shift = headroom(a)
    b_shift = headroom(b)
    c_shift = headroom(c)
    product = mul(a << a_shift, fraction(b << b_shift, c << c_shift << 1))
    shift = a_shift + b_shift - c_shift - 1
    if shift > 0:
        product = ((product >> min(shift - 1, 29)) + 1) >> 1
    elif product <= ONE >> -shift:
        product <<= -shift
    else:
        raise OverflowError("the result is beyond 2^28")
    return -product if is_negative else product


def multiply(a: int, b: int) -> int:
    """Of two numbers in thousandths."""
    return muldiv(a, b, 1000)


def divide(a: int, b: int) -> int:
    """Of two numbers in thousandths."""
    return muldiv(a, 1000, b)


def hypot(x: int, y: int) -> int:
    return _checked_size(length_of(_checked_size(x), _checked_size(y)))


def atan2(y: int, x: int) -> int:
    """In thousandths of a radian."""
    shift = headroom(_checked_size(x) | _checked_size(y) | 1)
    x <<= shift
    y <<= shift
    length = length_of(x, y) + 1
    angle = mul(heading(fraction(x, length), fraction(abs(y), length)), _FROM_Q20)
    return -angle if y < 0 else angle if x or y else 0


def sqrt(value: int) -> int:
    if value < 0:
        raise ValueError("sqrt of a negative number")
    if not _checked_size(value):
        return 0
    shift = headroom(value) >> 1
    return ((mul(root(value << 2 * shift), _ROOT_1000) >> (shift + 8)) + 1) >> 1


def log(value: int) -> int:
    """The natural logarithm."""
    if value < 1:
        raise ValueError("log of a number that is not positive")
    return mul(ln(_checked_size(value)) - _LN_1000, _FROM_Q20)


def _checked_size(value: int) -> int:
    if not -ONE <= value <= ONE:
        raise OverflowError("a number is beyond 2^28")
    return -value if value < 0 else value
