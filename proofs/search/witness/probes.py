"""Test in floating point, at a few dozen arguments, that a function meets the conditions of its class."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.search.witness.floats import Floats, exact
from itocheck.proofs.search.witness.margins import read
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.nodes import Symbol

_SIZES = [1e-70, 1e-20, 1e-6, 1e-3, 0.03, 0.2, 0.5, 1.0, 1.5, 2.0, 3.0, 10.0, 100.0, 1e4, 1e7, 1e20, 1e70]
GRID = np.array([0.0, *_SIZES, *(-size for size in _SIZES)])
SCATTERED = 32
CORNERS = 32


def dutiful(duties: Sequence[Obligation], floats: Floats) -> Array:
    """The points of the batch at which no probe breaks a duty."""
    passed = np.True_
    for region in dict.fromkeys(duty.setting for duty in duties):
        relations = [duty.relation for duty in duties if duty.setting == region]
        names = {name for relation in relations for name in free_in(relation.left) | free_in(relation.right)}
        probed = _at(region, _probes(region, names, floats), floats)
        inside = np.ones((1, 1), bool)
        for condition in region.given:
            inside = inside & read(condition.relation, probed).met(np.True_)
        for relation in relations:
            reading = read(relation, probed)
            passed = passed & ~np.any(inside & reading.broken, axis=0)
            if reading.sense == "!=" and not any(condition.relation.op == "!=" for condition in region.given):
                signs = [np.any(inside & test, axis=0) for test in (reading.gap >= 0, reading.gap <= 0)]
                passed = passed & ~(signs[0] & signs[1])
    return passed


def _at(region: Setting, probes: Array, floats: Floats) -> Floats:
    return floats.within(dict(zip(region.model.parameters, map(exact, probes), strict=True)), axes=1)


def _probes(region: Setting, names: set[Symbol], floats: Floats) -> Array:
    """With axes (variable, probe, point). Bounds are tightest at kinks and on the edge of the region, so a
    grid is joined by the values of the parameters, and by the points where rays leave the region."""
    variables = region.model.parameters
    grid, rays = _grid(len(variables))
    parts = [grid]
    if len(variables) == 1:
        parts += [np.reshape(floats.of(name)[0], (1, 1, -1)) for name in names - set(variables)]
    at_origin, along = _at(region, 0 * rays, floats), _at(region, rays, floats)
    reach = np.full((1, 1), np.inf)
    for condition in region.given:
        start, end = (read(condition.relation, place).gap for place in (at_origin, along))
        reach = np.minimum(reach, np.where((start > 0) & (end < start), start / (start - end), np.inf))
    if np.isfinite(reach).any():
        parts.append(rays * np.where(np.isfinite(reach), reach * (1 - 1e-12), 1))
    width = max(part.shape[2] for part in parts)
    return np.concatenate([np.broadcast_to(part, (*part.shape[:2], width)) for part in parts], axis=1)


@lru_cache(maxsize=16)
def _grid(count: int) -> tuple[Array, Array]:
    if count == 1:
        return GRID[None, :, None], np.array([1.0, -1.0])[None, :, None]
    random = np.random.default_rng(0)
    scattered = random.choice(GRID, (count, SCATTERED))
    scattered[:, ::2] = np.abs(scattered[:, ::2])
    axes = np.where(np.eye(count), 1.0, 1e-9)
    rays = np.hstack([axes, random.choice([1e-9, 0.5, 1.0], (count, CORNERS - count))])
    diagonal = np.tile(GRID[::2], (count, 1))
    return np.hstack([scattered, diagonal, rays[:, : CORNERS // 2]])[:, :, None], rays[:, :, None]
