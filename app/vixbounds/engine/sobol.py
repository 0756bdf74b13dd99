"""Independently scrambled Sobol sequences are read a block at a time.

SciPy supplies the direction numbers. Its own scrambler serves one sequence at a time, and building 32 of
those takes longer than a whole price.
"""

import functools
from pathlib import Path

import numpy as np
import scipy

from vixbounds.arrays import Array
from vixbounds.engine.randomness import Bits, Key, random_bits, stream, to_normals

SCRAMBLES = 32
_DEPTH = 16  # after 2^16 points, a sequence starts again under a new scramble


def sobol_normals(key: Key, dimensions: int, points: int, block: int) -> Array:
    """Return points `block * points` onward of each scramble, one scramble after another along the second axis.

    `points` is a power of two. Each point taken alone is a vector of independent standard normals.
    """
    lap, first = divmod(block * points, 2**_DEPTH)
    directions, shift = _scramble((*key, lap), dimensions)
    bits = np.empty((dimensions, SCRAMBLES, points), np.uint32)
    chosen = [digit for digit in range(_DEPTH) if first >> digit & 1]
    bits[..., 0] = shift ^ np.bitwise_xor.reduce(directions[chosen])
    for digit in range(points.bit_length() - 1):
        size = 1 << digit
        np.bitwise_xor(bits[..., :size], directions[digit, ..., None], out=bits[..., size : 2 * size])
    normals = bits.view(np.float32).reshape(dimensions, -1)
    for row in range(0, dimensions, 2):  # in place, and within the cache
        normals[row : row + 2] = to_normals(bits[row : row + 2]).reshape(-1, normals.shape[1])
    return normals


@functools.lru_cache(maxsize=8)
def _scramble(key: Key, dimensions: int) -> tuple[Bits, Bits]:
    """Return Matoušek's linear scramble of the direction numbers, and a digital shift."""
    noise = random_bits(stream(key), dimensions, _DEPTH + 1, SCRAMBLES)
    plain = direction_numbers(-(-dimensions // 128) * 128)[:, :dimensions, None]
    scrambled = np.zeros((_DEPTH, dimensions, SCRAMBLES), np.uint32)
    for digit in range(_DEPTH):
        # One column of a random lower-triangular matrix with a unit diagonal.
        column = (noise[:, digit] | np.uint32(2**31)) >> digit
        scrambled[digit:] ^= column * (plain[digit:] >> (31 - digit) & 1)
    return scrambled, noise[:, _DEPTH]


@functools.cache
def direction_numbers(dimensions: int = 128) -> Bits:
    """Run Sobol's recurrence from the table that SciPy ships, for an array of shape (digits, dimensions)."""
    try:  # read as a file, because importing scipy.stats takes ten times as long as a small price
        with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
            polynomials, initial = table["poly"][:dimensions], table["vinit"][:dimensions]
    except (OSError, KeyError):  # the file is SciPy's own, so another release may move it
        return _from_sequence(dimensions)
    degrees = np.frexp(polynomials)[1] - 1
    odd = initial[:, :_DEPTH].T.copy()
    for digit in range(1, _DEPTH):
        recurred = odd[np.maximum(digit - degrees, 0), np.arange(dimensions)]
        for lag in range(1, digit + 1):
            recurred ^= (polynomials << lag >> degrees & 1) * odd[digit - lag] << lag
        odd[digit] = np.where(digit < degrees, odd[digit], recurred)
    odd[:, 0] = 1
    return np.array(odd << 31 - np.arange(_DEPTH)[:, None], np.uint32)


def _from_sequence(dimensions: int) -> Bits:
    """In Gray-code order, point 2^(k+1) − 1 is direction number k."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False)
    sequence.random()
    points = [sequence.fast_forward(2**digit - 1).random()[0] for digit in range(_DEPTH)]
    return np.array(np.ldexp(points, 32), np.uint32)
