"""Pairs of feasible points, placed where a gradient changes fastest or bends the wrong way."""

from collections.abc import Callable, Iterator

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]

_LANCZOS_STEPS = 30


def rate_along(gradient: Map, at: np.ndarray, size: float) -> Map:
    """How fast `gradient` changes along a direction. Differences, as it may have no derivative."""
    length = size * float(np.finfo(at.dtype).eps) ** (1 / 3)

    def rate(direction: np.ndarray) -> np.ndarray:
        norm = np.linalg.norm(direction)
        move = (length * direction / (norm or 1)).astype(at.dtype)
        with np.errstate(invalid="ignore"):
            change = (gradient(at + move) - gradient(at - move)) * (norm / (2 * length))
        return np.where(np.isfinite(change), change, 0)

    return rate


def extreme_directions(symmetric: Map, start: np.ndarray) -> list[np.ndarray]:
    """Rough eigenvectors of the least and the largest eigenvalue, by Lanczos's method."""
    basis, images, vector = np.zeros((0, len(start))), [], start.astype(float)
    for _ in range(min(_LANCZOS_STEPS, len(start))):
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        if np.linalg.norm(vector) <= 1e-4 * before:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(vector := symmetric(basis[-1]).astype(float))
    if not images:
        return []
    small = basis @ np.transpose(images)
    return list(np.linalg.eigh(small + small.T)[1][:, [0, -1]].T @ basis)


def pairs(
    at: np.ndarray, directions: list[np.ndarray], size: float, project: Map
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A long and a short secant in each direction, with both ends in the domain."""
    for direction in directions:
        for length in (size, size / 30):
            move = length * direction / (np.linalg.norm(direction) or 1)
            a, b = (project((at + sign * move).astype(at.dtype)) for sign in (-1, 1))
            if np.linalg.norm(b - a) > 1e-2 * length:
                yield a, b
