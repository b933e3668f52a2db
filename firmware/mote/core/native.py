"""The two marks that the build acts on (see motetrack_hil/lowering.py).

As written, both do nothing and every kernel is plain Python. The build turns `@viper` into
`@micropython.viper` and expands each `@inline` helper inside those kernels, since a call
from viper costs as much as five multiplications. docs/design/numbers.md says which to use.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias, TypeVar

    Function = TypeVar("Function")
    ptr32: TypeAlias = array[int]
    ptr16: TypeAlias = array[int]  # unsigned
    ptr8: TypeAlias = Any  # bytes to read, or a bytearray
else:
    ptr32 = ptr16 = array
    ptr8 = bytearray


def viper(kernel: "Function") -> "Function":
    return kernel


def inline(helper: "Function") -> "Function":
    return helper
