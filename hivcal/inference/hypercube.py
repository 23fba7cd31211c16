"""An exact Latin hypercube of any size, whose row i comes from (seed, n, i) alone.

Each column permutes the strata 0..n-1 with its own keys. A row is split into two digits, of bases a and b with
a b >= n, and a Feistel network mixes them. A result past n is mixed again until it is in range (Black and Rogaway
2002).
"""

import math

import numpy as np

from hivcal.lanes import Constants, Table, kernel
from hivcal.lanes.cpu import FLOATS
from hivcal.lanes.native import Library

ROUNDS = 3  # of two half-rounds each
KEYS = 2 * ROUNDS + 2  # for each column; the last two are for the jitter
LOW_32 = 0xFFFFFFFF


@kernel
def scramble(x: int) -> int:
    """A 32-bit hash, with constants from Wellons' hash prospector. No product needs more than 63 bits."""
    x &= LOW_32
    x = ((x ^ (x >> 16)) * 0x21F0AAAD) & LOW_32
    x = ((x ^ (x >> 15)) * 0x735A2D97) & LOW_32
    return x ^ (x >> 15)


@kernel
def add_hash(digit: int, other: int, key: int, base: int) -> int:
    total = digit + ((scramble(other ^ key) * (base & LOW_32)) >> 32)
    return total - base if total >= base else total


@kernel
def permute(high: int, low: int, a: int, b: int, keys: Table, first_key: int) -> int:
    for turn in range(ROUNDS):
        high = add_hash(high, low, keys[first_key + 2 * turn], a)
        low = add_hash(low, high, keys[first_key + 2 * turn + 1], b)
    return high * b + low


@kernel
def fill_columns(
    m: Constants, n: int, a: int, b: int, keys: Table, columns: int, rows: int, high: Table, low: Table, out: Table
) -> None:
    for column in range(columns):
        key, start = column * KEYS, column * rows
        for row in range(rows):
            out[start + row] = permute(high[row], low[row], a, b, keys, key)
        for row in range(rows):  # apart, so that the other two loops become vector instructions
            while out[start + row] >= n:
                stratum = int(out[start + row])
                out[start + row] = permute(stratum // b, stratum % b, a, b, keys, key)
        for row in range(rows):
            jitter = scramble(scramble(high[row] ^ keys[key + KEYS - 2]) ^ low[row] ^ keys[key + KEYS - 1])
            out[start + row] = (out[start + row] + (jitter + 0.5) * 2.0**-32) * (1 / n)


LIBRARY = Library({fill_columns: "iiiliilld"}, Constants(), FLOATS)


class Hypercube:
    def __init__(self, seed: int, n: int, dimensions: int) -> None:
        self.n, self.dimensions = n, dimensions
        self._a = max(math.isqrt(n - 1) + 1, 4)  # tiny bases would mix poorly
        self._b = max(-(-n // self._a), 4)
        self._keys = np.random.SeedSequence([seed, n]).generate_state(dimensions * KEYS).astype(np.int64)

    def rows(self, first: int, last: int) -> np.ndarray:
        """The points from row `first` up to `last`."""
        high, low = np.divmod(np.arange(first, last, dtype=np.int64), self._b)
        columns = np.empty((self.dimensions, last - first))
        LIBRARY.call(fill_columns, self.n, self._a, self._b, self._keys, *columns.shape, high, low, columns)
        return columns.T
