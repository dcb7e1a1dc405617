"""The descriptors of 7.2: fixed-width and Exp-Golomb codes, first bit highest."""

from __future__ import annotations

from percodec.errors import StreamError

UE_MAX = (1 << 32) - 2  # 9.2


def check_range(name: str, value: int, low: int, high: int) -> int:
    if not low <= value <= high:
        raise StreamError(f"{name} is {value}, outside {low} to {high}")
    return value


class BitWriter:
    def __init__(self) -> None:
        self._bytes = bytearray()
        self._rest = 0  # the bits of the unfinished byte
        self._count = 0

    def __len__(self) -> int:
        return 8 * len(self._bytes) + self._count

    def extend(self, other: BitWriter) -> None:
        self.raw(bytes(other._bytes))
        self.u(other._count, other._rest)

    def u(self, bits: int, value: int) -> None:
        value = int(value)  # numpy's integers would overflow
        if value >> bits:
            raise ValueError(f"{value} does not fit in {bits} bits")
        rest = self._rest << bits | value
        whole, self._count = divmod(self._count + bits, 8)
        self._bytes += (rest >> self._count).to_bytes(whole)
        self._rest = rest & ((1 << self._count) - 1)

    def flag(self, value: object) -> bool:
        """Returns the flag, so that it can guard what depends on it."""
        self.u(1, bool(value))
        return bool(value)

    def ue(self, value: int) -> None:
        self.u(2 * (int(value) + 1).bit_length() - 1, int(value) + 1)

    def se(self, value: int) -> None:
        self.ue(2 * value - 1 if value > 0 else -2 * value)

    def raw(self, data: bytes) -> None:
        self.u(8 * len(data), int.from_bytes(data))

    def finish(self) -> bytes:
        """Everything written, then a one bit and zero bits up to a whole byte."""
        self.u(1, 1)
        self.u(-self._count % 8, 0)
        return bytes(self._bytes)


class BitReader:
    """Raises StreamError at the end of the data, and at any value outside its stated range."""

    def __init__(self, data: bytes, what: str) -> None:
        self._data = data
        self._what = what
        self._position = 0

    @property
    def left(self) -> int:
        return 8 * len(self._data) - self._position

    def u(self, bits: int) -> int:
        if bits > self.left:
            raise StreamError(f"the {self._what} ends early: the stream is cut or damaged")
        first = self._position >> 3
        self._position += bits
        span = self._data[first : (self._position + 7) >> 3]
        return int.from_bytes(span) >> (-self._position % 8) & ((1 << bits) - 1)

    def flag(self) -> bool:
        return bool(self.u(1))

    def ue(self, name: str, high: int = UE_MAX) -> int:
        zeros = 0
        while not self.u(1):
            zeros += 1
            if zeros > max(32, high.bit_length()):
                raise StreamError(f"{name} is out of range: the {self._what} is damaged")
        return self.within(name, (1 << zeros) - 1 + self.u(zeros), 0, high)

    def se(self, name: str, low: int, high: int) -> int:
        code = self.ue(name)
        return self.within(name, (code + 1) // 2 if code & 1 else -(code // 2), low, high)

    def raw(self, count: int) -> bytes:
        return self.u(8 * count).to_bytes(count)

    def within(self, name: str, value: int, low: int, high: int) -> int:
        if not low <= value <= high:
            raise StreamError(f"{name} is {value}, outside {low} to {high}: the {self._what} is damaged")
        return value

    def align(self) -> int:
        """Read a one bit and zero bits up to a whole byte. Returns the number of bytes read so far."""
        if not self.u(1) or self.u(-self._position % 8):
            raise StreamError(f"the {self._what} does not end where it should: the stream is damaged")
        return self._position >> 3

    def finish(self) -> None:
        if self.align() != len(self._data):
            raise StreamError(f"stray bytes follow the {self._what}: the stream is damaged")
