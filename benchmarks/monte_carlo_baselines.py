"""What one would write without itocheck: a numba loop over paths, and diffrax's Euler.

Each returns the observable's final value on every path. The loops are given their best chance: fast
math, no check of the domain, stored signals and weights, and a nested integral in two passes.
"""

import math

import numpy as np
from numba import njit, prange

parallel = njit(parallel=True, fastmath=True)


@njit(fastmath=True)
def wiener(step):
    return math.sqrt(step) * np.random.standard_normal()


@njit(fastmath=True)
def history_sum(weights, signal, start):
    total, window = 0.0, signal[start : start + len(weights)]
    for lag in range(len(weights)):
        total += weights[lag] * window[lag]
    return total


def uniform_weights(length, rate, step):
    """The trapezoid rule for exp(-rate s)/length, oldest lag first."""
    weights = np.exp(-rate * np.linspace(length, 0, round(length / step) + 1)) * step / length
    weights[[0, -1]] /= 2
    return weights


@parallel
def population(paths, steps, h, K, mu, sigma):
    final = np.empty(paths)
    for path in prange(paths):
        N = 950.0
        for _ in range(steps):
            N += (K - N) * (mu * h + sigma * N * wiener(h))
        final[path] = (K - N) ** 2
    return final


@parallel
def seirs(paths, steps, h, K, mu, beta, eta, alpha, gamma, zeta, s1, s2, s3, s4, s5):
    final = np.empty(paths)
    for path in prange(paths):
        S, E, I, R = 600.0, 150.0, 100.0, 100.0
        for _ in range(steps):
            exposed = beta * S * I * h + s1 * S * I * E / K * wiener(h)
            infected = eta * E * h + s2 * E * I / K * wiener(h)
            recovered = gamma * I * h + s3 * I * R / K * wiener(h)
            returned = zeta * R * h + s4 * R * S / K * wiener(h)
            growth = s5 * (K - S - E - I - R) * wiener(h) - mu * h
            S, E, I, R = (
                S + S * growth + (mu * K + alpha * I) * h - exposed + returned,
                E + E * growth + exposed - infected,
                I + I * growth + infected - recovered - alpha * I * h,
                R + R * growth + recovered - returned,
            )
        final[path] = I
    return final


@parallel
def _kouyate(paths, steps, h, weights, Lambda, mu1, mu2, mu3, beta, gamma, nu, sigma):
    final, lags = np.empty(paths), len(weights) - 1
    for path in prange(paths):
        S, I, R = 15.0, 8.0, 1.0
        incidence = np.full(lags + steps, I / (1 + I))
        for n in range(steps):
            incidence[lags + n] = I / (1 + I)
            new = S * history_sum(weights, incidence, n) * (beta * h + sigma * I * wiener(h))
            S, I, R = (
                S + (Lambda - mu1 * S + nu * R) * h - new,
                I + new - (mu2 + gamma) * I * h,
                R + (gamma * I - (mu3 + nu) * R) * h,
            )
        final[path] = I
    return final


def kouyate(paths, steps, h, delay, **rates):
    return _kouyate(paths, steps, h, uniform_weights(delay, 0, h), **rates)


@parallel
def _wanduku(paths, steps, h, first, second, third, B, beta, mu, d, alpha, sigma, sigma_beta):
    final = np.empty(paths)
    for path in prange(paths):
        S, E, I, R = 0.6, 0.1, 0.2, 0.1
        incidence, infected = np.full(len(first) + steps, I / (1 + I)), np.full(len(third) + steps, I)
        exposure = np.full(len(second) + steps, S * history_sum(first, incidence, 0))
        for n in range(steps):
            incidence[len(first) - 1 + n], infected[len(third) - 1 + n] = I / (1 + I), I
            exposure[len(second) - 1 + n] = S * history_sum(first, incidence, n)
            contact = beta * h + sigma_beta * wiener(h)
            new, ill = exposure[len(second) - 1 + n] * contact, history_sum(second, exposure, n) * contact
            back = alpha * history_sum(third, infected, n) * h
            S, E, I, R = (
                S + (B - mu * S) * h - new + back - sigma * S * wiener(h),
                E + new - ill - mu * E * h - sigma * E * wiener(h),
                I + ill - (mu + d + alpha) * I * h - sigma * I * wiener(h),
                R + (alpha * I - mu * R) * h - back - sigma * R * wiener(h),
            )
        final[path] = I + E + R
    return final


def wanduku(paths, steps, h, h1, h2, h3, mu_v, **rates):
    weights = (uniform_weights(*pair, h) for pair in ((h1, mu_v), (h2, rates["mu"]), (h3, rates["mu"])))
    return _wanduku(paths, steps, h, *weights, **rates)


def diffrax_population():
    """Like `population`, with the cheapest Brownian path and no adjoint. May raise ImportError."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def solve(paths, steps, h, K, mu, sigma):
        def one(key):
            noise = diffrax.UnsafeBrownianPath((), key)
            drift = diffrax.ODETerm(lambda t, N, args: mu * (K - N))
            terms = diffrax.MultiTerm(
                drift, diffrax.ControlTerm(lambda t, N, args: sigma * N * (K - N), noise)
            )
            options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1}
            return (
                K - diffrax.diffeqsolve(terms, diffrax.Euler(), 0, steps * h, h, 950.0, **options).ys[0]
            ) ** 2

        return jax.vmap(one)(jax.random.split(jax.random.key(0), paths))

    compiled = jax.jit(solve, static_argnums=(0, 1, 2))
    return lambda *sizes, **rates: np.asarray(compiled(*sizes, **rates))
