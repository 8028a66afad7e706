"""Standard normals in vector code: one xoshiro256++ stream for each path, and Box-Muller.

A stream depends only on the seed and the path's number. Each 64-bit word gives two normals in
single precision: 39 bits for the radius, 24 for the angle and one for a sign, so |Z| < 7.45.
"""

from __future__ import annotations

from math import factorial, log, pi

from itocheck.numeric.lanes import F32, F64, I32, I64, WIDTH, Pointer, Routine, Value, Variable

STATE_WORDS = 4


def _rotate(word: Value, bits: int) -> Value:
    return (word << bits) | (word >> (64 - bits))


def _splitmix(key: Value, counter: Value) -> Value:
    word = key + counter * 0x9E3779B97F4A7C15
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def _box_muller(word: Value) -> tuple[Value, Value]:
    low, high = word.cast("trunc", I32), (word >> 32).cast("trunc", I32)
    fine = (low & 0xFF).cast("sitofp", F32).times_plus(2.0**-39, 2.0**-40)
    bits = (high >> 1).cast("sitofp", F32).times_plus(2.0**-31, fine).reinterpret(I32)
    exponent = (bits - 0x3F3504F3).signed_shift(23)  # leaves a mantissa between 1/sqrt(2) and sqrt(2)
    mantissa = (bits - (exponent << 23)).reinterpret(F32)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * (s * s).polynomial([-4 / (2 * n + 1) for n in range(5)])
    radius = abs(exponent.cast("sitofp", F32).times_plus(-2 * log(2), series)).intrinsic("sqrt")
    radius = (radius.reinterpret(I32) ^ (high << 31)).reinterpret(F32)
    angle = (low.signed_shift(7) | 1).cast("sitofp", F32) * (pi / 2 * 2.0**-24)
    square = angle * angle
    sine = angle * square.polynomial([(-1) ** n / factorial(2 * n + 1) for n in range(6)])
    cosine = square.polynomial([(-1) ** n / factorial(2 * n) for n in range(7)])
    return radius * cosine, radius * sine


def seed_streams(code: Routine, streams: Pointer, lanes: Value, key: Value, first_path: Value) -> None:
    with code.loop(0, lanes, WIDTH) as lane:
        counter = (first_path + lane).lane_numbers() * STATE_WORDS
        for word in range(STATE_WORDS):
            streams[lane * STATE_WORDS + word * WIDTH] = _splitmix(key, counter + (word + 1))


def draw(code: Routine, streams: Pointer, out: Pointer, rows: Value, lanes: Value, scale: Value) -> None:
    """Fill an even number of rows with each path's next normals, times `scale`."""
    with code.loop(0, lanes, WIDTH) as lane:
        homes = [streams + (lane * STATE_WORDS + word * WIDTH) for word in range(STATE_WORDS)]
        state = [Variable(home.load(WIDTH, I64)) for home in homes]
        with code.loop(0, rows, 2) as row:
            a, b, c, d = (word.get() for word in state)
            for offset, normal in enumerate(_box_muller(_rotate(a + d, 23) + a)):
                out[(row + offset) * lanes + lane] = normal.cast("fpext", F64) * scale
            c, d = c ^ a, d ^ b
            for word, value in zip(state, (a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45)), strict=True):
                word.set(value)
        for home, word in zip(homes, state, strict=True):
            home.store(word.get())
