"""Our answers beside the oracle's. Each error is in units of its tolerance, so 1 is the limit."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

import xograph as xo
from tests.survey.problems import READINGS, exact_rows, noisier

MEAN = 1e-4  # standard deviations
VARIANCE = 1e-5  # relative
FLOOR = 1e-24  # of the largest variance; a smaller one need only be right to this level
ROUNDING = 4 * np.finfo(float).eps
DRAWS = 64
CHANCE = 1e-12  # that honest draws fail any one test

ACCURACY_WARNING = getattr(xo, "AccuracyWarning", RuntimeWarning)


class Result(NamedTuple):
    verdict: str  # "right", "warned" or "WRONG"
    errors: dict[str, float]
    method: str
    seconds: float
    failure: str  # the exception, if there was one


def compare(problem, **options):
    """Solve a problem, ask it everything, and judge. `options` go to `xo.solve`."""
    errors, method, failure = {}, "", ""
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            comparison = Comparison(problem, options)
            for name, error in comparison.errors():
                errors[name] = error
            method = str(getattr(getattr(comparison.post, "diagnostics", None), "method", ""))
        except Exception as error:  # one failure must not end the survey
            failure = f"{type(error).__name__}: {error}"
    # No warning excuses a false contradiction, or a false "unestimable".
    if failure or errors["unestimable"]:
        verdict = "WRONG"
    elif any(issubclass(warning.category, ACCURACY_WARNING) for warning in caught):
        verdict = "warned"
    else:
        verdict = "right" if max(errors.values()) <= 1 else "WRONG"
    return Result(verdict, errors, method, time.perf_counter() - start, failure)


def worst(error, tolerance):
    """The largest ratio. No error meets even a tolerance of 0, and NaN meets none."""
    error = np.abs(error)
    with np.errstate(all="ignore"):
        ratio = np.where(error == 0, 0.0, error / tolerance)
    return float(np.where(np.isnan(ratio), np.inf, ratio).max(initial=0.0))


class Comparison:
    """The unknowns and the functions that were asked about are judged as one list."""

    def __init__(self, problem, options):
        self.problem, self.options = problem, options
        self.truth = truth = problem.truth
        self.post = xo.solve(problem.graph, **options)
        self.x = np.concatenate([v.ravel() for v in problem.graph.variables.values()])
        self.functions = problem.questions.functions @ self.x
        self.mean = np.r_[truth.mean, truth.function_mean]
        self.var = np.r_[truth.var, truth.function_var]
        self.known = np.isfinite(self.var)
        self.std = np.sqrt(self.var)

        finite = truth.var[np.isfinite(truth.var)]
        self.floor = FLOOR * (finite if len(finite) else self.var[self.known]).max(initial=0.0)
        # A function is rounded as its terms are. With free directions, those depend on the datum.
        sizes = np.abs(truth.mean)
        self.sizes = sizes = np.where(np.isfinite(truth.var), sizes, 2 * sizes.max())
        terms = np.r_[sizes, abs(problem.questions.functions) @ sizes]
        # The second part is for a value that is exactly 0, which has no rounding of its own.
        self.slack = ROUNDING * terms + 1e-20 * sizes.max()
        self.slack += np.where(self.var <= self.floor, np.sqrt(self.floor), 0.0)

    def errors(self):
        """Each quantity's name and its worst error. A wrong count is an infinite error."""
        post, truth, known = self.post, self.truth, self.known
        mean = self.ask(post.mean)
        estimable = self.ask(post.estimable)
        yield "unestimable", worst((known & (~estimable | np.isnan(mean))).sum(), 0)
        yield "estimable", worst((~known & (estimable | ~np.isnan(mean))).sum(), 0)
        yield "mean", worst((mean - self.mean)[known], (MEAN * self.std + self.slack)[known])
        yield "var", self.variances()
        yield "cov", self.covariances()
        # χ² has a standard deviation too, and the log-likelihood holds half of χ².
        tolerance = MEAN * np.sqrt(2 * max(truth.chi2, truth.dof, 1)) + ROUNDING * truth.chi2
        yield "chi2", worst(post.chi2 - truth.chi2, tolerance)
        yield "dof", worst(post.dof - truth.dof, 0)
        yield "loglik", self.log_likelihood(tolerance)
        if len(self.problem.left_out):
            yield "loo", self.leave_one_out()
        yield from self.samples()

    def ask(self, query):
        return np.r_[query(self.x), query(self.functions)]

    def variances(self):
        tolerance = np.where(self.var < self.floor, self.floor, VARIANCE * self.var)
        tolerance[self.truly_zero()] = 0.0
        found = self.ask(self.post.var)
        if not np.isposinf(found[~self.known]).all():
            return np.inf
        return worst(found[self.known] - self.var[self.known], tolerance[self.known])

    def truly_zero(self):
        """Where variances fade without end, only what one exact row states is surely known."""
        if not self.problem.family.fades:
            return self.var == 0
        rows, functions = self.problem.rows, self.problem.questions.functions
        exact = rows.A[exact_rows(rows)]
        zero = np.zeros(len(self.var), bool)
        zero[exact[np.diff(exact.indptr) == 1].indices] = True
        for k in np.flatnonzero(self.truth.function_var == 0):
            function = functions[[k]]
            same = (exact @ function.T).toarray().ravel() == function.power(2).sum()
            zero[self.x.size + k] = any(
                (exact[[r]] != function).nnz == 0 for r in same.nonzero()[0]
            )
        return zero

    def covariances(self):
        var = self.truth.function_var[: self.problem.questions.joint]
        chosen = np.flatnonzero(np.isfinite(var))
        if not len(chosen):
            return 0.0
        error = self.post.cov(self.functions[chosen]) - self.truth.cov[np.ix_(chosen, chosen)]
        # A variance that may be off by the floor may move a covariance by this much.
        var = var[chosen]
        std = np.sqrt(np.where(var < self.floor, self.floor / VARIANCE**2, var))
        return worst(error, VARIANCE * np.outer(std, std) + 1e-50)

    def log_likelihood(self, tolerance):
        found, wanted = self.post.log_likelihood, self.truth.log_likelihood
        tolerance += 1e-12 * abs(found)  # it is a long sum
        if self.truth.free or self.truth.redundant:
            # The constant may depend on the tree.
            other = xo.solve(noisier(self.problem.graph), tree=self.post.tree, **self.options)
            found, wanted = other.log_likelihood - found, self.problem.noisier_gain
        return worst(found - wanted, tolerance)

    def leave_one_out(self):
        found, truth = self.post.leave_one_out(READINGS), self.truth
        residual, std = (np.ravel(a)[self.problem.left_out] for a in (found.residual, found.std))
        checked = np.isfinite(truth.left_out_std)
        if np.isfinite(std[~checked]).any():
            return np.inf
        wanted = truth.left_out_std[checked]
        terms = abs(self.problem.rows.A[self.problem.questions.left_out[checked]]) @ self.sizes
        error = (residual - truth.left_out_residual)[checked]
        return max(
            worst(error, MEAN * wanted + ROUNDING * terms),
            worst((std[checked] / wanted) ** 2 - 1, VARIANCE),
        )

    def samples(self):
        known, n = self.known, self.x.size
        rng = np.random.default_rng(0)
        # Two calls, since a draw of the unknowns that is rounded may lose a function's variance.
        parts = [(self.x, known[:n]), (self.functions, known[n:])]
        draws = [self.post.sample(e[keep], DRAWS, rng) for e, keep in parts if keep.any()]
        errors = np.hstack(draws) - self.mean[known]
        std, slack = self.std[known], self.slack[known]
        # Rounding adds to a draw's error, or hides it.
        centre = worst(errors.mean(0), stats.norm.isf(CHANCE) * std / np.sqrt(DRAWS) + 4 * slack)
        low, high = np.sqrt(stats.chi2.ppf([CHANCE, 1 - CHANCE], DRAWS) / DRAWS)
        excess = np.sqrt((errors**2).mean(0)) - std
        spread = worst(excess, np.where(excess > 0, high - 1, 1 - low) * std + 4 * slack)
        yield "draws", max(centre, spread)
        if not self.truth.free:
            yield from self.rows_in_samples(errors[:, :n].T)

    def rows_in_samples(self, errors):
        """Exact rows hold in each draw, and noisy rows move as much as they should."""
        n, rows = self.x.size, self.problem.rows
        exact, white = _exact_and_white(rows)
        doubt = 4 * self.slack[:n] + 1e-9 * self.std[:n]
        if exact.shape[0]:
            tolerance = abs(exact) @ (abs(rows.A) @ doubt)
            yield "exact", worst(exact @ (rows.A @ errors), tolerance[:, None])
        # Whitened, the rows' movement is χ², with a degree for each way that x can move.
        degrees = DRAWS * (white.shape[0] - self.truth.dof)
        blur = np.linalg.norm(abs(white) @ (abs(rows.A) @ doubt)) * np.sqrt(DRAWS)
        moved = np.linalg.norm(white @ (rows.A @ errors))
        yield "joint", worst(moved - np.sqrt(degrees), stats.norm.isf(CHANCE) + blur)


def _exact_and_white(rows):
    """Combinations of the rows that have no noise, and those whose noise is standard normal."""
    unit = sparse.eye_array(len(rows.std), format="csr")
    noisy = np.flatnonzero(rows.std)
    # In this survey no row has two noises, so the gain's columns are orthogonal.
    assert (np.diff(rows.gain.indptr) <= 1).all()
    gain = rows.gain.T.tocsr()
    white = [unit[noisy] / rows.std[noisy, None], gain / gain.power(2).sum(axis=1)[:, None]]
    # Two rows that follow one another in a column share its noise, which cancels between them.
    pairs = np.setdiff1d(np.arange(gain.nnz), gain.indptr[1:] - 1)
    ratios = (unit[gain.indices] / gain.data[:, None]).tocsr()
    exact = [unit[exact_rows(rows)], ratios[pairs] - ratios[pairs + 1]]
    return sparse.vstack(exact, format="csr"), sparse.vstack(white, format="csr")
