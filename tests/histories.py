"""Random hybrid models, each declared twice: as a graph, and as plain arrays for brute force."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

import xograph as xo
from tests.oracles import rank, rational, solve_exactly


class Model:
    """`nodes` continuous x-nodes of `dim` components, and `modes` discrete ones."""

    def __init__(self, nodes, dim, modes, states):
        self.g, self.dim, self.states = xo.Graph(), dim, states
        self.x = self.g.variable("x", shape=nodes, dim=dim)
        self.m = self.g.variable("m", shape=modes, states=states)
        self.relations, self.tables = [], []

    def observe(self, terms, z, gain, when=None):
        """`z = Σ matrix @ x[node] + gain @ u` over `terms = {node: matrix}`."""
        z, gain = np.array(z, float), np.array(gain, float)
        A = np.zeros((len(z), *self.x.shape))
        for node, matrix in terms.items():
            A[:, node] = matrix
        e = sum(np.array(matrix, float) @ self.x[node] for node, matrix in terms.items())
        self.g.observe(e, z, gain=gain, when=when and (self.m[when[0]], when[1]))
        read = ~np.isnan(z)
        self.relations.append((A.reshape(len(z), -1)[read], z[read], gain[read], when))

    def factor(self, modes, table):
        self.g.factor([self.m[mode] for mode in modes], table)
        self.tables.append((modes, np.array(table, float)))

    def histories(self):
        """Those that no table forbids, and the log of the tables' product."""
        every = np.indices([self.states] * len(self.m), np.int8).reshape(len(self.m), -1).T
        weights = np.ones(len(every))
        for modes, table in self.tables:
            weights *= table[tuple(every[:, modes].T)]
        return every[weights > 0], np.log(weights[weights > 0])


class Truth(NamedTuple):
    """For each possible history: the log of its peak and its integral, and its Gaussian."""

    histories: np.ndarray
    peaks: np.ndarray
    masses: np.ndarray
    means: np.ndarray
    covs: np.ndarray

    def where(self, chosen):
        return Truth(*(part[chosen] for part in self))

    @property
    def weights(self):
        return np.exp(self.masses - logsumexp(self.masses))

    def moments(self):
        mean = self.weights @ self.means
        gaps = self.means - mean
        return mean, np.tensordot(self.weights, self.covs + gaps[:, None] * gaps[:, :, None], 1)


def brute_force(model):
    """By the dense normal equations of every history, which must be regular."""
    histories, logs = model.histories()
    size = model.x.size
    terms, active = [], []
    for A, z, gain, when in model.relations:
        cov = gain @ gain.T
        rows = np.column_stack([A, z])
        constant = -np.linalg.slogdet(2 * np.pi * cov)[1] / 2
        terms.append([*(rows.T @ np.linalg.solve(cov, rows)).flat, constant])
        active.append(histories[:, when[0]] == when[1] if when else np.ones(len(histories)))
    totals = np.transpose(active) @ np.array(terms)
    normal = totals[:, :-1].reshape(-1, size + 1, size + 1)
    covs = np.linalg.inv(normal[:, :-1, :-1])
    means = (covs @ normal[:, :-1, -1:])[..., 0]
    chi2 = normal[:, -1, -1] - (means * normal[:, :-1, -1]).sum(axis=1)
    peaks = logs + totals[:, -1] - chi2 / 2
    return Truth(histories, peaks, peaks + np.linalg.slogdet(2 * np.pi * covs)[1] / 2, means, covs)


def exact_force(model):
    """In rationals, for exact rows and free directions. Gains must be diagonal."""
    found = []
    for history, log in zip(*model.histories(), strict=True):
        held = [r for r in model.relations if r[3] is None or history[r[3][0]] == r[3][1]]
        A, z = np.vstack([r[0] for r in held]), np.hstack([r[1] for r in held])
        std = np.hstack([np.abs(r[2]).sum(axis=1) for r in held])
        hard = rational(np.column_stack([A, z])[std == 0])
        if rank(hard) > rank(hard[:, :-1]):
            continue
        exact = solve_exactly(A, z, np.diag(std), np.eye(model.x.size))
        peak = log - exact.chi2 / 2 - np.log(2 * np.pi * std[std > 0] ** 2).sum() / 2
        mass = np.nan if exact.log_likelihood is None else log + exact.log_likelihood
        found.append(
            (history, peak, mass, np.where(exact.estimable, exact.mean, np.nan), exact.cov)
        )
    return Truth(*map(np.array, zip(*found, strict=True)))


def random_gain(rng, size):
    return (np.eye(size) + 0.4 * np.tril(rng.normal(size=(size, size)), -1)) * rng.lognormal(
        -0.3, 1
    )


def random_transitions(rng, states):
    """With three states, a third of the moves are forbidden; with two, sometimes one is."""
    table = rng.uniform(0.05, 1, (states, states))
    if states > 2:
        table[np.arange(states), rng.permutation(states)] = 0
    elif rng.random() < 0.2:
        table[1, 0] = 0
    return table


def random_tree(rng, parents, dim, states):
    """Mode `i` switches the sensor on node `i` and the step to each of its children."""
    model, eye = Model(len(parents), dim, len(parents), states), np.eye(dim)
    height = rng.integers(1, dim + 1)
    moves = [(rng.normal(0.7 * eye, 0.4), random_gain(rng, dim)) for _ in range(states)]
    sensors = [(rng.normal(size=(height, dim)), random_gain(rng, height)) for _ in range(states)]
    if rng.random() < 0.3:
        sensors[0][0][:] = 0  # a failed one
    transitions = random_transitions(rng, states)
    model.observe({0: eye}, rng.normal(size=dim), 2 * random_gain(rng, dim))
    for node, parent in enumerate(parents):
        z = np.where(rng.random(height) < 0.2, np.nan, rng.normal(0, 2, height))
        model.factor([node], rng.uniform(0.2, 1, states))
        if node:
            model.factor([parent, node], transitions)
        for state in range(states):
            model.observe({node: sensors[state][0]}, z, sensors[state][1], (node, state))
            if node:
                A, gain = moves[state]
                model.observe({node: eye, parent: -A}, np.full(dim, state), gain, (parent, state))
    return model


def random_chain(rng, steps, dim, states):
    return random_tree(rng, range(-1, steps - 1), dim, states)


def random_model(seed, steps=None):
    """Chains and trees, with 2 or 3 modes and 1 to 3 components."""
    rng = np.random.default_rng(seed)
    dim, states, chain = list(itertools.product([1, 2, 3], [2, 3], [True, False]))[seed % 12]
    steps = steps or rng.integers(2, 8)
    if chain:
        return random_chain(rng, steps, dim, states)
    return random_tree(rng, [-1, *rng.integers(np.arange(1, steps))], dim, states)


def singular_chain(seed, prior):
    """Small whole numbers; each mode has one exact row per move, and some readings are gone."""
    rng = np.random.default_rng(seed)
    model, eye = Model(4, 2, 4, 2), np.eye(2)
    moves = [(rng.integers(-1, 3, (2, 2)), np.diag([0, rng.integers(1, 4)])) for _ in range(2)]
    sensors = [(rng.integers(-1, 3, (1, 2)), [[rng.integers(1, 4)]]) for _ in range(2)]
    if prior:
        model.observe({0: eye}, [1, -1], np.diag(rng.integers(0, 3, 2)))
    for step in range(4):
        z = [np.nan if rng.random() < 0.25 else rng.integers(-6, 7)]
        model.factor([step], rng.uniform(0.2, 1, 2))
        for state in range(2):
            model.observe({step: sensors[state][0]}, z, sensors[state][1], (step, state))
            if step:
                A, gain = moves[state]
                model.observe({step: eye, step - 1: -A}, [state, 0], gain, (step - 1, state))
    return model
