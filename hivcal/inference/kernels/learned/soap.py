"""The optimiser SOAP (Vyas et al. 2024), which is Adam in the eigenvectors of a layer's gradients.

Plain Adam needs many times as many steps to fit a smooth function closely.
"""

from __future__ import annotations

import numpy as np

MOMENTUM, MEMORY = 0.95, 0.99
STEPS_BETWEEN_AXES = 40


class Soap:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._steps, self._mean, self._square = 0, np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._scatters = [np.zeros((side, side), np.float32) for side in shape]
        self._axes = [np.eye(side, dtype=np.float32) for side in shape]

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        self._steps += 1
        is_warming = self._steps <= STEPS_BETWEEN_AXES // 4
        if is_warming or self._steps % 4 == 0:
            for scatter, side in zip(self._scatters, (gradient, gradient.T), strict=True):
                scatter += 0.1 * (side @ side.T - scatter)
        if self._steps % STEPS_BETWEEN_AXES == STEPS_BETWEEN_AXES // 4:
            self._turn()
        if is_warming:
            return np.zeros_like(gradient)
        left, right = self._axes
        turned, steps = left.T @ gradient @ right, self._steps - STEPS_BETWEEN_AXES // 4
        self._mean += (1 - MOMENTUM) * (turned - self._mean)
        self._square += max(1 - MEMORY, 1 / steps) * (turned * turned - self._square)
        return left @ (self._mean / (np.sqrt(self._square) + 1e-12)) @ right.T

    def _turn(self) -> None:
        left, right = (np.linalg.eigh(scatter)[1] for scatter in self._scatters)
        by_left, by_right = left.T @ self._axes[0], self._axes[1].T @ right
        self._mean, self._square = by_left @ self._mean @ by_right, by_left**2 @ self._square @ by_right**2
        self._axes = [left, right]
