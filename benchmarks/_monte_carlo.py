"""The evidence for a hypothesis about two nodes by sequential Monte Carlo, as a peer to Laplace's.

It shares the recordings' covariances and the definition of the priors with clinc, and has its own
likelihood, in which nothing is approximated.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

import clinc
from clinc.identify.bayes.model import Model
from clinc.identify.bayes.priors import Link

_MOVES, _NEAR = 16, 0.15


def log_mean(log_likelihood: Callable, size: int, particles: int, seed: int) -> float:
    """log E[L(z)] for a standard normal z, by tempering, with moves fitted to the particles."""
    random = np.random.default_rng(seed)
    z = random.normal(size=(particles, size))
    log, heat, total, step = log_likelihood(z), 0.0, 0.0, 0.5
    while heat < 1:

        def spare(rise: float, log: np.ndarray = log) -> float:
            return 1 / np.sum(special.softmax(rise * log) ** 2) - 0.6 * np.sum(log > -1e8)

        rise = 1 - heat if spare(1 - heat) > 0 else optimize.brentq(spare, 1e-7, 1 - heat)
        total += special.logsumexp(rise * log) - np.log(particles)
        heat, kept = heat + rise, random.choice(particles, particles, p=special.softmax(rise * log))
        z, log = z[kept], log[kept]
        # Each half is moved about the other's normal fit, which its own luck cannot bias.
        order = np.argsort(kept, kind="stable")
        for own, other in (np.split(order, 2), np.split(order, 2)[::-1]):
            mean, root = z[other].mean(axis=0), np.linalg.cholesky(np.cov(z[other].T))
            white = np.linalg.solve(root, (z[own] - mean).T).T
            for _ in range(_MOVES):
                moved = np.sqrt(1 - step**2) * white + step * random.normal(size=white.shape)
                tried = mean + moved @ root.T
                new = log_likelihood(tried)
                squares = z[own] ** 2 - tried**2 + moved**2 - white**2
                gain = heat * (new - log[own]) + squares.sum(axis=1) / 2
                taken = np.log(random.random(len(own))) < gain
                z[own[taken]], log[own[taken]], white[taken] = (
                    tried[taken],
                    new[taken],
                    moved[taken],
                )
                step = min(step * np.exp(taken.mean() - 0.3), 1)
    return total


def log_evidence(posterior: clinc.Posterior, name: str, particles: int, seed: int = 0) -> float:
    """For passive or ideally controlled recordings, weighed with ``common_input=0``."""
    found = posterior._inquiry.listed.readings[0][0].found
    model, row = found.model, posterior._graphs.names.index(name)
    links = [link for link in model.links if link.stated[row]]
    free = np.flatnonzero(model.free[row])
    reference = np.random.default_rng(0).normal(size=100_000)

    def notch(link: Link, size: np.ndarray) -> np.ndarray:
        return (-np.expm1(-(size**2) / (2 * link.notch.width**2))) ** (1 + link.notch.squared)

    masses = [notch(link, reference).mean() for link in links]

    def log_likelihood(z: np.ndarray) -> np.ndarray:
        theta, log = np.zeros((len(z), model.size)), np.zeros(len(z))
        theta[:, free] = z[:, : len(free)]
        # The noise starts near its best fit, which spares most of the tempering, and is reweighted.
        drawn = theta[:, model.noise]
        theta[:, model.noise] = found.theta[row, model.noise] + _NEAR * drawn
        log += np.sum(drawn**2 - theta[:, model.noise] ** 2 + 2 * np.log(_NEAR), axis=1) / 2
        for k, (link, mass) in enumerate(zip(links, masses, strict=True)):
            if link.simple is not None:  # four times in five, a filter from a grid of 16 columns
                kind, first, second = special.ndtr(z[:, len(free) + 3 * k :][:, :3]).T * (1 - 1e-12)
                columns = round(len(link.simple) / 16)
                chosen = (first * 16).astype(int) * columns + (second * columns).astype(int)
                simple = link.simple[chosen] * (theta[:, link.places] @ link.steady)[:, None]
                theta[:, link.places] = np.where(kind[:, None] < 0.8, simple, theta[:, link.places])
            log += np.log(notch(link, theta[:, link.places] @ link.steady) / mass + 1e-300)
        return np.maximum(log + _whittle(model, theta), -1e9)

    return log_mean(
        log_likelihood, len(free) + 3 * len(links) * bool(model.data.span), particles, seed
    )


def _whittle(model: Model, theta: np.ndarray) -> np.ndarray:
    """−n/2·(log det Σ + tr Σ⁻¹S), with Σ = (1 − W)⁻¹·Q·(1 − W)⁻ᴴ + floor written out for two."""
    total = np.zeros(len(theta))
    for term in model.terms:
        links, common, noise, floor = term._unpacked(theta)
        weight = {tuple(ends): links[..., k] for k, ends in enumerate(term.links.T)}
        back, forth, shared = weight.get((0, 1), 0), weight.get((1, 0), 0), common.sum(axis=-1)
        first, second, loop = noise[..., 0], noise[..., 1], np.abs(1 - back * forth) ** 2
        a = (first + np.abs(back) ** 2 * second + 2 * np.real(np.conj(back) * shared)) / loop
        b = (second + np.abs(forth) ** 2 * first + 2 * np.real(forth * shared)) / loop
        c = (
            np.conj(forth) * first + back * second + shared + back * np.conj(forth * shared)
        ) / loop
        ridge = term.moments.ridge.real
        a, b = a + ridge[:, 0, 0], b + ridge[:, 1, 1]
        if floor.size:
            a, b = a + floor[..., 0], b + floor[..., 1]
        seen, determinant = term.moments.covariance + ridge, a * b - np.abs(c) ** 2
        trace = b * seen[:, 0, 0].real + a * seen[:, 1, 1].real - 2 * np.real(c * seen[:, 1, 0])
        safe = np.maximum(determinant, 1e-100)
        cost = np.where((determinant > 0) & (a > 0), np.log(safe) + trace / safe, 1e9)
        total -= cost @ term.moments.counts / 2
    return total
