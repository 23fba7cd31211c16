"""Problems with known answers."""

import itertools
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
    sds: tuple = ()  # of the parameters; for each mode, if there are several
    shares: tuple = (1.0,)
    mode_of: object = lambda parameters: np.zeros(len(parameters), int)
    is_in_tail: object = None  # of the parameters: whether each is in a long tail that holds 2.5%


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
    return Known(
        black_box(2, parameters, likelihood.logpdf), parameters, -3.43018, (0.65217, 0.65217), [0.69821**0.5] * 2
    )


def wiggly():
    def parameters(points):
        return 5 * ndtri(points)

    def log_likelihood(x):
        return -np.sin(3 * x) * np.sin(x**2) - 0.1 * x**2

    x = np.linspace(-15, 15, 30_001)
    sd = np.sqrt(np.cov(x, aweights=np.exp(log_likelihood(x)) * stats.norm.pdf(x, 0, 5)))
    return Known(black_box(1, parameters, log_likelihood), parameters, -0.81304, (0.02068,), [sd])


def bimodal(dimensions):
    def parameters(points):
        return 15 * points - 3

    lag = abs(np.subtract.outer(range(dimensions), range(dimensions)))
    one, other = (stats.multivariate_normal([at] * dimensions, rho**lag) for at, rho in ((0, -0.95), (9, 0.95)))
    problem = black_box(dimensions, parameters, lambda x: np.logaddexp(one.logpdf(x), other.logpdf(x)) - math.log(2))
    problem.log_offsets = np.full(dimensions, 100.0)  # the priors are uniform, and reach below 0
    log_evidence = {2: -5.4184, 4: -10.8357, 20: -54.1725}[dimensions]
    sds = np.ones((2, dimensions))  # the prior's edges, 3 sds away, take off about 2%
    return Known(problem, parameters, log_evidence, (4.5,) * dimensions, sds, (0.5, 0.5), lambda x: x[:, 0] > 4.5)


def ridge():
    def parameters(points):
        return [6, 0.5, 5.5, 0.15, 3, 0.6] + ndtri(points) * [1.3, 0.14, 0.289, 0.029, 0.04, 0.1]

    def values(points):
        x = parameters(points).T
        return np.column_stack([x.prod(axis=0), x[1] * x[3], x[0] / x[4], x[2] * x[5]])

    data = zip("abcd", (7, 0.0525, 2, 4), (0.5, 0.00144, 0.01, 0.01), strict=True)
    problem = FunctionProblem(6, [observed(*datum) for datum in data], values)
    return Known(problem, parameters, -17.947, (6.108, 0.414, 5.611, 0.136, 3.050, 0.715), _ridge_sds())


def _ridge_sds():
    """By importance sampling, with the three sharp observations drawn in place of three parameters."""
    rng = np.random.default_rng(0)
    second, third, fifth, b, c, d = rng.normal(
        [0.42, 5.6, 3.05, 0.0525, 2, 4], [0.07, 0.289, 0.04, 0.00144, 0.01, 0.01], (200_000, 6)
    ).T
    x = np.column_stack([c * fifth, second, third, b / second, fifth, d / third])
    prior = stats.norm.pdf(x, [6, 0.5, 5.5, 0.15, 3, 0.6], [1.3, 0.14, 0.289, 0.029, 0.04, 0.1]).prod(axis=1)
    drawn = stats.norm.pdf(x[:, [1, 2, 4]], [0.42, 5.6, 3.05], [0.07, 0.289, 0.04]).prod(axis=1)
    weights = prior * stats.norm.pdf(x.prod(axis=1), 7, 0.5) * abs(fifth / second / third) / drawn
    return np.sqrt(np.diag(np.cov(x.T, aweights=weights)))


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
    sds = [stats.truncnorm(0.3, 1.5).std()] * 30 + [0.05 / math.sqrt(1.0025)] * 10 + [1] * 32
    problem = FunctionProblem(72, terms, lambda points: axes(points)[:, :40])
    problem.microseconds = 6.0
    return Known(problem, axes, log_evidence, sds=sds)


def thin_ridge(free=20, seen=4, width=0.004):
    """Each of the last axes follows a rippled function of all the others, more closely than a surrogate can learn."""
    rng = np.random.default_rng(free)
    slow, quick = rng.standard_normal((2, free, seen)) / math.sqrt(free)

    def followed(z):
        return 0.8 * np.tanh(z @ slow) + 0.02 * np.sin(4 * z @ quick)

    def values(points):
        z = ndtri(points)
        return z[:, free:] - followed(z[:, :free])

    problem = FunctionProblem(free + seen, [observed(str(i), 0, width) for i in range(seen)], values)
    problem.microseconds = 200.0  # as for a model of a country
    z = rng.standard_normal((200_000, free))  # on the ridge, the prior of the last axes weighs the first
    weights = stats.norm.pdf(followed(z)).prod(axis=1)
    sds = np.sqrt(np.diag(np.cov(np.hstack([z, followed(z)]).T, aweights=weights)))
    return Known(problem, ndtri, math.log(weights.mean()), sds=sds)


def on_the_cube(dimensions, terms, values):
    """With uniform priors from 0 to 1."""
    problem = FunctionProblem(dimensions, terms, values)
    problem.log_offsets = np.full(dimensions, 0.1)
    return problem


def switch(readings=8, sharpness=1.6, threshold=0.5, share=0.6, sd=0.004):
    """The last parameter chooses between a wide mode and a sharp one, which is small at low powers.

    The wide one misses a last target by just enough to leave the sharp one with `share`.
    """
    centres = np.linspace(0.25, 0.39, readings)
    log_odds = math.log((1 - threshold) / threshold) - readings * math.log(sharpness)
    handicap = sd * math.sqrt(2 * (math.log(share / (1 - share)) - log_odds))

    def values(points):
        x, is_sharp = points[:, :-1], points[:, -1:] > threshold
        read = np.where(is_sharp, sharpness * (x - 1 + centres), x - centres) / 4
        return np.hstack([read, np.where(is_sharp, 0, handicap)])

    problem = on_the_cube(readings + 1, [observed(str(i), 0, sd) for i in range(readings + 1)], values)
    log_sharp = math.log(1 - threshold) + readings * math.log(4 / sharpness) + stats.norm.logpdf(0, 0, sd)
    sds = [
        [4 * sd] * readings + [threshold / math.sqrt(12)],
        [4 * sd / sharpness] * readings + [(1 - threshold) / math.sqrt(12)],
    ]
    log_evidence = log_sharp - math.log(share)
    return Known(problem, np.asarray, log_evidence, (), sds, (1 - share, share), lambda x: x[:, -1] > threshold)


def peaks(centres, sds, shares, dimensions):
    """Round Gaussian modes on the diagonal of the cube, seen as a black box. They may lie one inside another."""

    def parts(x):
        return np.array(
            [
                math.log(share) + stats.norm.logpdf(x, centre, sd).sum(axis=1)
                for centre, sd, share in zip(centres, sds, shares, strict=True)
            ]
        )

    problem = black_box(dimensions, np.asarray, lambda x: np.logaddexp.reduce(parts(x)))
    problem.log_offsets = np.full(dimensions, 0.1)
    each = np.outer(sds, np.ones(dimensions))
    return Known(problem, np.asarray, 0.0, (), each, shares, lambda x: parts(x).argmax(axis=0))


def needle(centre=(1, -0.8, 0.6, -1.2), width=0.03, share=0.8):
    """A broad hump, with a needle on its side to which no slope leads. The priors are standard normals."""
    dimensions = len(centre)
    hump_mass = stats.norm.pdf(0, 0, math.sqrt(2)) ** dimensions
    needle_mass = stats.norm.pdf(centre, 0, math.hypot(1, width)).prod()
    log_height = math.log(share / (1 - share) * hump_mass / needle_mass / width**dimensions)

    def parts(x):
        log_parts = [-np.sum(x**2, axis=1) / 2, log_height - np.sum(((x - centre) / width) ** 2, axis=1) / 2]
        return np.array(log_parts) - dimensions * math.log(2 * math.pi) / 2

    problem = black_box(dimensions, ndtri, lambda x: np.logaddexp(*parts(x)))
    sds = np.outer([math.sqrt(0.5), width / math.hypot(1, width)], np.ones(dimensions))
    log_evidence = math.log(hump_mass / (1 - share))
    return Known(problem, ndtri, log_evidence, (), sds, (1 - share, share), lambda x: parts(x).argmax(axis=0))


def mirrored(dimensions=12, prior_mean=0.3):
    """Only the square of the first parameter is seen, and the others added to it, so the modes lie obliquely."""

    def parameters(points):
        return ndtri(points) + np.eye(dimensions)[0] * prior_mean

    def values(points):
        x = parameters(points)
        return np.hstack([x[:, :1] ** 2, x[:, 1:] + 0.5 * x[:, :1]])

    terms = [observed("square", 1, 0.05)] + [observed(str(i), 0, 0.1) for i in range(1, dimensions)]
    first = np.linspace(-2, 2, 40_001)
    density = stats.norm.pdf(first, prior_mean) * stats.norm.pdf(first**2, 1, 0.05)
    density *= stats.norm.pdf(0.5 * first, 0, math.sqrt(1.01)) ** (dimensions - 1)
    sides = [density * side for side in (first < 0, first > 0)]
    variances = [float(np.cov(first, aweights=side)) for side in sides]
    sds = [[v**0.5] + [math.sqrt(0.01 / 1.01 + v * (0.5 / 1.01) ** 2)] * (dimensions - 1) for v in variances]
    shares, log_evidence = [side.sum() / density.sum() for side in sides], math.log(np.trapezoid(density, first))
    return Known(
        FunctionProblem(dimensions, terms, values), parameters, log_evidence, (), sds, shares, lambda x: x[:, 0] > 0
    )


def boxes(dimensions=12, held=6):
    """Constraints alone. A switch chooses between a wide box in the prior's tail and a narrow one near its middle."""
    sides = [(0.8, 2.0), (-0.05, 0.38)]

    def values(points):
        (low, high), x = np.array(sides)[(points[:, -1] > 0.5).astype(int)].T, ndtri(points[:, :held])
        return (x - low[:, None]) / (high - low)[:, None]

    problem = FunctionProblem(dimensions, [Term(str(i), 0, 1) for i in range(held)], values)
    masses = np.array([(ndtr(high) - ndtr(low)) ** held / 2 for low, high in sides])
    free = [1] * (dimensions - held - 1) + [stats.halfnorm.std()]
    sds = [[stats.truncnorm(*side).std()] * held + free for side in sides]
    return Known(problem, ndtri, math.log(masses.sum()), (), sds, masses / masses.sum(), lambda x: x[:, -1] > 0)


def funnel(effects=9, spread=2.0):
    """Neal's: the effects have the variance exp(v), under a prior with an sd of 5. It is seen as a black box."""

    def parameters(points):
        return ndtri(points) * ([spread] + [5] * effects)

    def log_likelihood(x):
        return stats.norm.logpdf(x[:, 1:] * np.exp(-x[:, :1] / 2)).sum(axis=1) - effects * x[:, 0] / 2

    v = np.linspace(-20, 20, 4001)
    density = stats.norm.pdf(v, 0, spread) * (2 * math.pi * (25 + np.exp(v))) ** (-effects / 2)
    variance = np.average(1 / (1 / 25 + np.exp(-v)), weights=density)
    sds = np.sqrt([np.cov(v, aweights=density)] + [variance] * effects)
    return Known(
        black_box(effects + 1, parameters, log_likelihood), parameters, math.log(np.trapezoid(density, v)), (), sds
    )


def site_effects(sites=10, error=0.02):
    """Precise surveys of sites, each at a common level plus tau times its own effect, where log tau is normal."""
    seen = 0.3 + 0.2 * ndtri((np.arange(sites) + 0.5) / sites)

    def parameters(points):
        x = ndtri(points)
        x[:, 0] = np.exp(x[:, 0] - 1.5)
        return x

    def values(points):
        x = parameters(points)
        return x[:, 1:2] + x[:, :1] * x[:, 2:]

    problem = FunctionProblem(sites + 2, [observed(str(i), value, error) for i, value in enumerate(seen)], values)
    log_taus, densities, moments = np.linspace(-6, 3, 451), [], []
    for tau in np.exp(log_taus):  # given tau, all is Gaussian
        design = np.column_stack([np.ones(sites), tau * np.eye(sites)])
        scatter = design @ design.T + error**2 * np.eye(sites)
        gain = np.linalg.solve(scatter, design).T
        densities.append(stats.multivariate_normal(cov=scatter).pdf(seen) * stats.norm.pdf(math.log(tau), -1.5))
        means, variances = np.append(tau, gain @ seen), np.append(0, 1 - np.diag(gain @ design))
        moments.append([means, means**2 + variances])
    mean, square = np.average(moments, axis=0, weights=densities)
    return Known(problem, parameters, math.log(np.trapezoid(densities, log_taus)), (), np.sqrt(square - mean**2))


def walk(early=18, late=22):
    """An epidemic's log growth rate takes a random walk, and is seen only late. Its size then is seen too.

    The earlier it grew fast, the smaller its seed, so the log of that has a long and curved lower tail.
    """
    years, size, low, high = early + late, -2.0, -30.0, -6.0
    steps = np.tril(np.ones((years, years + 1)), 1) * np.append(0.4, np.full(years, 0.15))
    seen = np.linspace(-1.2, -2.2, late)

    def parameters(points):
        return np.column_stack([ndtri(points[:, :-1]), low + (high - low) * points[:, -1]])

    def growth(z):
        return np.sum(np.exp(z @ steps[:early].T - 1) - 0.1, axis=1)

    def values(points):
        x = parameters(points)
        return np.column_stack([x[:, -1] + growth(x[:, :-1]), x[:, :-1] @ steps[early:].T - 1])

    terms = [observed("size", size, 0.1)] + [observed(f"rate {year}", rate, 0.2) for year, rate in enumerate(seen)]
    problem = FunctionProblem(years + 2, terms, values)
    problem.microseconds, problem.log_offsets[-1] = 15.0, 100.0
    # Given the late rates the steps are Gaussian, and the seed then follows from the size.
    rng, scatter = np.random.default_rng(0), steps[early:] @ steps[early:].T + 0.2**2 * np.eye(late)
    gain = np.linalg.solve(scatter, steps[early:]).T
    z = rng.multivariate_normal(gain @ (seen + 1), np.eye(years + 1) - gain @ steps[early:], 200_000)
    seeds = rng.normal(size, 0.1, len(z)) - growth(z)
    exact = np.column_stack([z, seeds])[(seeds > low) & (seeds < high)]
    log_evidence = stats.multivariate_normal(cov=scatter).logpdf(seen + 1) + math.log(
        len(exact) / len(z) / (high - low)
    )
    lowest = np.quantile(exact[:, -1], 0.025)
    return Known(problem, parameters, log_evidence, sds=exact.std(axis=0), is_in_tail=lambda x: x[:, -1] < lowest)


def saturation():
    """Michaelis-Menten rates, seen with an unknown error. Half-Cauchy priors leave the half-way level long tails."""
    levels = np.linspace(2, 12, 12)
    seen = np.log(levels / (0.8 + levels)) + np.random.default_rng(2).normal(0, 0.13, len(levels))

    def parameters(points):
        """The logs of the greatest rate, the half-way level, and the error's sd."""
        return np.log(np.tan(math.pi / 2 * points))

    def log_likelihood(x):
        residuals = seen - x[:, :1] - np.log(levels / (np.exp(x[:, 1:2]) + levels))
        return stats.norm.logpdf(residuals, 0, np.exp(x[:, 2:])).sum(axis=1)

    problem = black_box(3, parameters, log_likelihood)
    problem.log_offsets = np.full(3, 0.1)
    grid = np.mgrid[-1:3:0.02, -14:6:0.1, -3.5:0.5:0.2].reshape(3, -1).T
    weights = np.exp(log_likelihood(grid)) / np.prod(math.pi * np.cosh(grid), axis=1)
    sds = np.sqrt(np.diag(np.cov(grid.T, aweights=weights)))
    return Known(problem, parameters, math.log(weights.sum() * 0.02 * 0.1 * 0.2), sds=sds)


def labels(groups=4, error=0.02):
    """Only the sorted parameters are seen, so every order of them is a mode. Unequal priors weigh those unequally."""
    seen, prior_means = np.linspace(-1, 1, groups), np.linspace(-0.4, 0.4, groups)
    orders = np.array(list(itertools.permutations(range(groups))))

    def parameters(points):
        return prior_means + ndtri(points)

    def mode_of(x):
        return (x.argsort(axis=1)[:, None] == orders).all(axis=2).argmax(axis=1)

    terms = [observed(str(rank), value, error) for rank, value in enumerate(seen)]
    problem = FunctionProblem(groups, terms, lambda points: np.sort(parameters(points), axis=1))
    masses = stats.norm.pdf(seen, prior_means[orders], math.hypot(1, error)).prod(axis=1)
    sds = np.full((len(orders), groups), error)
    return Known(problem, parameters, math.log(masses.sum()), (), sds, masses / masses.sum(), mode_of)


FEWEST_FOR_AN_SD = 0.07  # a mode's share. With under 180 of 2,560 draws, chance alone can put an sd 18% out


def misses(known, points, log_evidence):
    """The largest error of a mode's share, the error of the log evidence, and the largest relative error of an sd."""
    x = known.parameters(points)
    labels, sds = np.asarray(known.mode_of(x), int), np.atleast_2d(known.sds)
    shares = np.bincount(labels, minlength=len(sds)) / len(x)
    well_filled = np.flatnonzero(shares >= FEWEST_FOR_AN_SD)
    spreads = [abs(x[labels == mode].std(axis=0) / sds[mode] - 1).max() for mode in well_filled]
    return abs(shares - known.shares).max(), abs(log_evidence - known.log_evidence), max(spreads, default=0.0)
