"""An integer that fails the test as soon as any result would spill to a board's heap."""

import operator

SMALL = range(-(1 << 30), 1 << 30)


class Small(int):
    def __new__(cls, value):
        assert int(value) in SMALL, f"{int(value)} is not a small integer"
        return super().__new__(cls, value)

    def __neg__(self):
        return Small(-int(self))


def _checked(name, reflected):
    def method(self, other):
        left, right = (int(other), int(self)) if reflected else (int(self), int(other))
        assert "shift" not in name or 0 <= right < 32, f"a shift by {right} is undefined in viper"
        return Small(getattr(operator, f"__{name}__")(left, right))

    return method


for _name in ("add", "sub", "mul", "floordiv", "mod", "lshift", "rshift", "and", "or", "xor"):
    setattr(Small, f"__{_name}__", _checked(_name, reflected=False))
    setattr(Small, f"__r{_name}__", _checked(_name, reflected=True))


class SmallWords(list):
    """Stands in for an array('i'), and also refuses the negative indices that viper would not."""

    def __getitem__(self, index):
        assert index >= 0
        return Small(super().__getitem__(index))
