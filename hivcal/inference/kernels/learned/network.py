"""A small neural network in single precision: a linear map, plus a correction through two hidden layers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hivcal.inference.columns import as_columns
from hivcal.inference.kernels.learned.compiled import KERNELS, apply_ramp
from hivcal.inference.kernels.learned.soap import Soap

HIDDEN = 64
BATCH = 512
WARMING_STEPS = 20
DECAY = 1000  # of the weights, over the number of examples. It keeps inputs that matter little from adding noise
WEIGHTS_A_MICROSECOND = 10_000
OUTLIER = 3.0  # a residual counts as at most this many times its output's mean size
CLOSE_ENOUGH = 0.05  # outputs that are learnt more closely count for less


def microseconds_a_pass(inputs: int, outputs: int) -> float:
    """Forwards and back, for one point, on a typical core."""
    return ((inputs + HIDDEN) * (HIDDEN + outputs)) / WEIGHTS_A_MICROSECOND


@dataclass(frozen=True)
class Network:
    """Each layer is a matrix whose last row is its bias. The last takes the inputs and then the second hidden layer."""

    layers: tuple[np.ndarray, ...]

    @classmethod
    def untrained(cls, inputs: int, outputs: int, rng: np.random.Generator) -> Network:
        hidden = [rng.standard_normal((width + 1, HIDDEN)) / np.sqrt(width + 1) for width in (inputs, HIDDEN)]
        return cls(tuple(layer.astype(np.float32) for layer in (*hidden, np.zeros((inputs + HIDDEN + 1, outputs)))))

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Outputs as columns, and a function from the gradients of something by them to its gradients by the inputs."""
        y, _, slopes = self._forward(x)

        def backward(by_output: np.ndarray) -> np.ndarray:
            by_input, by_first, _ = self._backward(by_output, slopes)
            by_input += self.layers[0][:-1] @ by_first
            return by_input

        return y, backward

    def rescaled(self, shift: np.ndarray, scale: np.ndarray, out_shift: np.ndarray, out_scale: np.ndarray) -> Network:
        """The network that gives `out_shift` + `out_scale` × this one's outputs at `shift` + `scale` × its inputs."""
        first, middle, last = (layer.copy() for layer in self.layers)
        for layer in first, last:
            layer[-1] += shift @ layer[: len(shift)]
            layer[: len(shift)] *= scale[:, None]
        last *= out_scale
        last[-1] += out_shift
        return Network((first, middle, last))

    def trained(self, x: np.ndarray, y: np.ndarray, steps: int, top_rate: float, rng: np.random.Generator) -> Network:
        """On examples that are rows."""
        network = Network(tuple(layer.copy() for layer in self.layers))
        optimisers = [Soap(layer.shape) for layer in network.layers]
        decay = DECAY / max(len(x), 2 * DECAY)
        rows = np.resize(rng.permutation(len(x)), (math.ceil(len(x) / BATCH), BATCH))
        batches = [(as_columns(x[batch]), as_columns(y[batch])) for batch in rows]
        for step in range(steps):
            rate = top_rate * min((step + 1) / WARMING_STEPS, 1) * (1 - step / steps)
            gradients = network._gradients(*batches[step % len(batches)])
            for layer, optimiser, gradient in zip(network.layers, optimisers, gradients, strict=True):
                layer -= rate * (optimiser.direction(gradient) + decay * layer)
        return network

    def _gradients(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Of a robust loss, by each layer's weights."""
        residuals, inputs, slopes = self._forward(x)
        residuals -= y
        most = OUTLIER * abs(residuals).mean(axis=1, keepdims=True)
        residuals /= most + 1e-30
        by_output = residuals.clip(-1, 1, out=residuals) * (most / (most + CLOSE_ENOUGH))
        by_layer = (*self._backward(by_output, slopes)[1:], by_output)
        return [np.vstack([into @ out.T, out.sum(axis=1)]) for into, out in zip(inputs, by_layer, strict=True)]

    def _forward(self, x: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...], np.ndarray]:
        """The outputs, each layer's inputs, and the hidden layers' slopes."""
        first, middle, last = self.layers
        slopes = np.empty((2, HIDDEN, x.shape[1]), np.float32)
        hidden = first[:-1].T @ x
        KERNELS.call(apply_ramp, hidden, first[-1], slopes[0])
        both = np.empty((len(x) + HIDDEN, x.shape[1]), np.float32)
        both[:-HIDDEN] = x
        KERNELS.call(apply_ramp, np.matmul(middle[:-1].T, hidden, out=both[-HIDDEN:]), middle[-1], slopes[1])
        y = last[:-1].T @ both
        y += last[-1, :, None]
        return y, (x, hidden, both), slopes

    def _backward(self, by_output: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gradients by the inputs through the linear map alone, and by each hidden layer's totals."""
        by_both = self.layers[2][:-1] @ by_output
        by_second = by_both[-HIDDEN:]
        by_second *= slopes[1]
        by_first = self.layers[1][:-1] @ by_second
        by_first *= slopes[0]
        return by_both[:-HIDDEN], by_first, by_second
