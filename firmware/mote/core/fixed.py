"""Fixed-point arithmetic in which no intermediate leaves +/-2^30.

Inside that range nothing spills to the heap on a board, and 32-bit viper, 64-bit viper and
bytecode give the same bits. "Qn" is an integer that counts 2^-n; see docs/design/numbers.md.
"""

from array import array

from micropython import const

from .native import inline, viper

ONE = const(1 << 28)  # 1.0 in Q28
LIMIT = const(1 << 26)  # positions, velocities and covariance roots stay strictly inside this
PI = const(3294199)  # Q20
TURN = const(6588397)  # Q20

# Least-squares fit of atan(t) / t in t^2 on 0..tan(pi / 8), in Q28; worst error 1.2e-7.
_ATAN_0 = const(268434798)
_ATAN_1 = const(-89426287)
_ATAN_2 = const(52553447)
_ATAN_3 = const(-28907068)

_LOG_PIVOT = const(189812531)  # 2^27.5, the middle of a normalised mantissa
_LN_PIVOT = const(319799699)  # Q24
_LN_2 = const(11629080)  # Q24

# A tuple would be allocated, so the build has `polar` leave its later results here.
results = array("i", (0, 0))


@inline
def magnitude(value: int) -> int:
    if value < 0:
        value = -value
    return value


@inline
def inline_mul(value: int, factor: int) -> int:
    """value * factor / 2^28, rounded. One may reach 2^29 if the other stays within 2^28."""
    high = value >> 14
    low = value & 0x3FFF
    upper = factor >> 14
    lower = factor & 0x3FFF
    return high * upper + ((high * lower + low * upper + (low * lower >> 14) + 0x2000) >> 14)


@viper
def mul(value: int, factor: int) -> int:
    """A call takes a third of `inline_mul`'s code, and six times its instructions."""
    return inline_mul(value, factor)


@inline
def _headroom(value: int) -> int:
    shift = 0
    if value < 1 << 12:
        shift = 16
    if value << shift < 1 << 20:
        shift += 8
    if value << shift < 1 << 24:
        shift += 4
    if value << shift < 1 << 26:
        shift += 2
    if value << shift < 1 << 27:
        shift += 1
    return shift


@viper
def headroom(value: int) -> int:
    """The left shift that brings a positive value into 2^27..2^28; 0 if it is above that."""
    return _headroom(value)


@inline
def quotient(top: int, bottom: int) -> int:
    """top / bottom in Q28, by two 14-bit digits, for |top| <= bottom and bottom in 2^27..2^29."""
    divisor = bottom >> 14
    digit = top // divisor
    rest = top - digit * divisor - (digit * (bottom & 0x3FFF) >> 14)
    return (digit << 14) + (rest << 14) // divisor


@viper
def fraction(top: int, bottom: int) -> int:
    """top / bottom in Q28, for |top| <= bottom and bottom in 1..2^29."""
    shift = _headroom(bottom)
    return quotient(top << shift, bottom << shift)


@inline
def root(square: int) -> int:
    """The square root of a Q28 number in 0.25..2, in Q28: two coarse Newton steps, one fine."""
    guess = (square >> 15) + 7000
    guess = (guess + square // guess) >> 1
    guess = (guess + square // guess) >> 1
    return (guess << 14) + ((square - guess * guess) << 13) // guess


@viper
def polar(x: int, y: int) -> tuple[int, int, int]:
    """Length, cosine and sine (Q28) of a vector inside +/-2^28. The zero vector points along x."""
    length = 0
    cosine = ONE
    sine = 0
    bits = magnitude(x) | magnitude(y)
    if bits:
        shift = _headroom(bits)
        x <<= shift
        y <<= shift
        length = root(inline_mul(x, x) + inline_mul(y, y))
        cosine = quotient(x, length)
        sine = quotient(y, length)
        length = (length + (1 << shift >> 1)) >> shift
    return length, cosine, sine


@viper
def heading(cosine: int, sine: int) -> int:
    """The angle of a Q28 unit vector, in Q20 radians from -pi to pi."""
    along = magnitude(cosine)
    across = magnitude(sine)
    small = across if across < along else along
    half = quotient(small, ONE + along + across - small)  # tangent of half the angle to an axis
    square = inline_mul(half, half)
    series = _ATAN_3
    for term in range(3):  # Horner's rule
        series = inline_mul(square, series)
        series += _ATAN_2 if term == 0 else _ATAN_1 if term == 1 else _ATAN_0
    angle = (inline_mul(half, series) + 64) >> 7
    if across >= along:
        angle = (PI >> 1) - angle
    if cosine < 0:
        angle = PI - angle
    if sine < 0:
        angle = -angle
    return angle


@inline
def wrap(angle: int) -> int:
    """A Q20 angle brought into -pi..pi."""
    return (angle + PI) % TURN - PI


@viper
def ln(value: int) -> int:
    """The natural logarithm of an integer in 1..2^28, in Q20, by the series for atanh."""
    shift = headroom(value)
    value <<= shift
    ratio = quotient(value - _LOG_PIVOT, value + _LOG_PIVOT)
    square = mul(ratio, ratio)
    series = ratio + mul(ratio, mul(square, ONE // 3 + square // 5))
    return ((series >> 3) + _LN_PIVOT - shift * _LN_2 + 8) >> 4


@viper
def stretch(length: int, factor: int) -> int:
    """A length below 2^28 times a Q20 factor inside +/-64. A product past +/-2^28 gives 2^28."""
    coarse = 5
    if length < 1 << 23:
        length <<= 5
        coarse = 0
    product = inline_mul(factor << 3, length)
    return ONE if magnitude(product) >= ONE >> coarse else product << coarse
