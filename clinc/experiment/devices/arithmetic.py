"""exp and log for the code of devices, in plain arithmetic and good to 1e-10.

Those of NumPy and the C library differ in the last bit, which spikes would amplify, and a call to
the library stops a loop from being vectorised. arithmetic.h holds the same steps in C.
"""

from importlib import resources

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.units import Floats

_LOG_2 = 0.6931471805599453
_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD  # their bits


def portable_exp(x: ArrayLike) -> Floats:
    """eˣ, for x held within ±700."""
    x = np.minimum(np.maximum(x, -700.0), 700.0)
    octaves = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - octaves * _LOG_2
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880)
    return np.asarray(np.ldexp(low + r4 * (middle + r4 * high), octaves.astype(np.int32)))


def portable_log(x: ArrayLike) -> Floats:
    """The natural logarithm of positive numbers."""
    bits = np.asarray(x, dtype=float).view(np.int64) + (_ONE - _ROOT_HALF)
    m = ((bits & (2**52 - 1)) + _ROOT_HALF).view(np.float64)
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    series = (2 + s2 * (2 / 3)) + s4 * ((2 / 5 + s2 * (2 / 7)) + s4 * (2 / 9 + s2 * (2 / 11)))
    return np.asarray(((bits >> 52) - 1023) * _LOG_2 + s * series)


def c_source() -> str:
    """The same two functions in C."""
    return (resources.files(__package__) / "arithmetic.h").read_text()
