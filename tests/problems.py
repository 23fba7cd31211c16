"""Problems with known answers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from hivcal.inference import FunctionProblem, Term


@dataclass
class Known:
    problem: FunctionProblem
    parameters: object  # a function of the points
    log_evidence: float
    means: tuple = ()


def observed(label, mean, sd, link="identity"):
    constant = -math.log(sd * math.sqrt(2 * math.pi))
    return Term(label, log_density=lambda value: constant - ((value - mean) / sd) ** 2 / 2, link=link)


def black_box(dimensions, parameters, log_likelihood):
    """The sampler sees one value, the log-likelihood, which no linear model describes."""
    term = Term("log-likelihood", log_density=lambda value: value)
    return FunctionProblem(dimensions, [term], lambda points: log_likelihood(parameters(points)).reshape(-1, 1))


def gaussian():
    def parameters(points):
        return math.sqrt(3) * ndtri(points)

    likelihood = stats.multivariate_normal([1, 1], [[1, 0.6], [0.6, 1]])
    return Known(black_box(2, parameters, likelihood.logpdf), parameters, -3.43018, (0.65217, 0.65217))


def wiggly():
    def parameters(points):
        return 5 * ndtri(points)

    problem = black_box(1, parameters, lambda x: -np.sin(3 * x) * np.sin(x**2) - 0.1 * x**2)
    return Known(problem, parameters, -0.81304, (0.02068,))


def bimodal(dimensions):
    def parameters(points):
        return 15 * points - 3

    lag = abs(np.subtract.outer(range(dimensions), range(dimensions)))
    one, other = (stats.multivariate_normal([at] * dimensions, rho**lag) for at, rho in ((0, -0.95), (9, 0.95)))
    problem = black_box(dimensions, parameters, lambda x: np.logaddexp(one.logpdf(x), other.logpdf(x)) - math.log(2))
    problem.log_offsets = np.full(dimensions, 100.0)  # the priors are uniform, and reach below 0
    return Known(problem, parameters, {2: -5.4184, 4: -10.8357, 20: -54.1725}[dimensions], (4.5,) * dimensions)


def ridge():
    def parameters(points):
        return [6, 0.5, 5.5, 0.15, 3, 0.6] + ndtri(points) * [1.3, 0.14, 0.289, 0.029, 0.04, 0.1]

    def values(points):
        x = parameters(points).T
        return np.column_stack([x.prod(axis=0), x[1] * x[3], x[0] / x[4], x[2] * x[5]])

    data = zip("abcd", (7, 0.0525, 2, 4), (0.5, 0.00144, 0.01, 0.01), strict=True)
    problem = FunctionProblem(6, [observed(*datum) for datum in data], values)
    return Known(problem, parameters, -17.947, (6.108, 0.414, 5.611, 0.136, 3.050, 0.715))


HELD, OBSERVED, FREE = slice(0, 30), slice(30, 40), slice(40, 72)
WIDE_LOG_RATE = 30 * math.log(ndtr(1.5) - ndtr(0.3))


def wide(bend=0.0):
    """72 rotated axes: 30 held in a box and 10 observed, after pairs turn by `bend` radians times a free axis."""
    rotation = stats.ortho_group.rvs(72, random_state=72)

    def axes(points):
        x = ndtri(points) @ rotation
        cos, sin = np.cos(bend * x[:, 40:41]), np.sin(bend * x[:, 40:41])
        even, odd = x[:, 0:40:2], x[:, 1:40:2]
        x[:, 0:40:2], x[:, 1:40:2] = cos * even - sin * odd, sin * even + cos * odd
        return x

    terms = [Term(f"held {i}", 0.3, 1.5) for i in range(30)] + [observed(f"seen {i}", 1, 0.05) for i in range(10)]
    log_evidence = WIDE_LOG_RATE + 10 * stats.norm.logpdf(1, 0, math.sqrt(1.0025))
    return Known(FunctionProblem(72, terms, lambda points: axes(points)[:, :40]), axes, log_evidence)
