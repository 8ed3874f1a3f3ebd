"""Opening the pickles of xograph 0.1.0, which name its modules and classes as they were.

`pickle.load` imports each module that a pickle names, and takes a class from it. So an import
hook supplies the modules and the names that are gone. A public class is then today's. An internal
one loads as an inert record, and the public object that holds it reads what it needs from that.

The tables here describe the release, and need no change when code moves: see `kinds.py`.
"""

from __future__ import annotations

import functools
import importlib
import sys
import weakref
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from xograph._pickles import kinds, posteriors
from xograph._pickles.kinds import State
from xograph.errors import warn

# module -> class -> its kind
_PUBLIC = {
    "graph": {"Graph": "graph", "UnknownName": "unknown name"},
    "expression": {"Expression": "expression"},
    "variables": {"Variable": "variable", "DiscreteVariable": "discrete variable"},
    "indexing": {"BadIndex": "bad index"},
    "tree": {"Tree": "tree"},
    "cost": {"Cost": "cost"},
    "algorithms.reduction.comparison": {"Comparison": "comparison"},
    "algorithms.reduction.layers": {"NoLattice": "no lattice"},
    "algorithms.scheduling.schedules": {"Beliefs": "beliefs"},
    "algorithms.gaussian.kernel": {"Gaussian": "gaussian"},
    "algorithms.gaussian.posterior": {"GaussianPosterior": "gaussian posterior"},
    "algorithms.gaussian.residuals": {"LeftOut": "left out"},
    "algorithms.discrete.kernels": {
        "SumProduct": "sum-product",
        "MaxProduct": "max-product",
        "Semiring": "semiring",
        "Table": "table",
    },
    "algorithms.discrete.posterior": {
        "SumPosterior": "sum posterior",
        "MaxPosterior": "max posterior",
        "SemiringPosterior": "semiring posterior",
    },
    "algorithms.hybrid.kernels": {"HybridMAP": "hybrid map", "GaussianSum": "gaussian sum"},
    "algorithms.hybrid.best": {"BestHistory": "best history", "Histories": "histories"},
    "algorithms.hybrid.sums": {"MixturePosterior": "mixture posterior"},
    "algorithms.fitting.estimate": {"Fit": "fit", "ConvergenceWarning": "convergence warning"},
    "algorithms.filtering.online": {"Filter": "filter"},
    "algorithms.filtering.recorded": {"Filtered": "filtered", "Innovations": "innovations"},
    "algorithms.algebra.linear": {
        "Linear": "linear",
        "Canonical": "canonical",
        "Rows": "canonical rows",
    },
    "algorithms.algebra.finite": {"Finite": "finite"},
    "algorithms.detection.chi2": {"Chi2Test": "chi2 test"},
    "algorithms.detection.readings": {
        "Reading": "reading",
        "BadReading": "bad reading",
        "Cleaned": "cleaned",
    },
    "algorithms.detection.failures": {"Failure": "failure"},
    "algorithms.detection.scans": {"Scan": "scan", "Finding": "finding"},
    "algorithms.descriptor.system": {"System": "system"},
    "algorithms.descriptor.filtering": {"Filter": "descriptor filter", "Estimates": "estimates"},
    "algorithms.descriptor.generative": {"Simulation": "simulation"},
    "algorithms.descriptor.steady": {"SteadyState": "steady state"},
    "algorithms.descriptor.report": {"Report": "report", "Judgement": "judgement"},
    "algorithms.descriptor.pencils": {"Kronecker": "kronecker", "CloseCall": "close call"},
}

# Internal classes within public objects: module -> class -> its kind, and its fields if it was a
# named tuple. Those with no kind are read directly, or were only caches.
_INTERNAL: dict[str, dict[str, tuple[str | None, str]]] = {
    "origin": {"Origin": ("origin", "family extents names")},
    "terms": {"Term": ("term", "columns weights basis")},
    "sparse": {"SparseRows": ("sparse rows", "start columns weights")},
    "ragged": {"Ragged": (None, "start items")},
    "noise": {"Noise": ("noise", "scale correlated tied")},
    "observations": {
        "Relations": ("relations", ""),
        "Factors": ("factors", ""),
        "Switch": ("switch", "modes states"),
    },
    "cliques": {"Cliques": ("cliques", "parent start members frontal")},
    "structure": {"XNodes": ("x-nodes", "")},
    "algorithms.scheduling.kernel": {"Unknown": ("unknown", "column states")},
    "algorithms.gaussian.reduced": {"Reduced": ("reduced", "")},
    "algorithms.gaussian.triangle": {"Triangle": ("triangle", "values doubts kinds")},
    "algorithms.discrete.arithmetic": {"Arithmetic": (None, "")},
    "algorithms.hybrid.pruning": {"Pruning": (None, "")},
    "algorithms.hybrid.merging": {"Merging": (None, "")},
    "algorithms.fitting.likelihood": {"Planned": ("planned", "")},
    "algorithms.filtering.clock": {"Clock": ("clock", "")},
    "algorithms.filtering.timeline": {"Block": ("timed block", "relations numbers positions")},
    "algorithms.filtering.sweep": {
        "Estimates": ("swept", "means covariances free innovations variances")
    },
    "algorithms.detection.ratios": {
        "Ratios": ("ratios", "statistic dof size information profile families contradicted_at")
    },
    "algorithms.detection.thresholds": {"Family": ("family", "directions members")},
    "algorithms.descriptor.equations": {"Sensors": ("sensors", "C D gain")},
    "algorithms.descriptor.forward": {"Belief": ("descriptor belief", "values doubts")},
    "algorithms.descriptor.rows": {"Rows": (None, "values doubts kinds")},
    "algorithms.descriptor.future": {"Future": (None, "step rows shuffles flaw")},
}

# The classes and functions that only posteriors held.
_RETIRED = {
    "blocks": "Blocks",
    "algorithms.scheduling.kernel": "LinearNode TableNode",
    "algorithms.scheduling.local": "LocalWorkers",
    "algorithms.scheduling.mail": "Mail",
    "algorithms.scheduling.parts": "Part Parts Placed",
    "algorithms.scheduling.problem": "Evidence Plan Problem",
    "algorithms.scheduling.scheduler": "Run",
    "algorithms.scheduling.schedules": "PlainPart",
    "algorithms.scheduling.steps": "Resources",
    "algorithms.gaussian.careful": "Careful",
    "algorithms.gaussian.cholesky_sweep": "eliminate",
    "algorithms.gaussian.conditionals": "Conditionals Eliminated Given Pivots Pushed Seeds",
    "algorithms.gaussian.covariance_sweep": "covariances",
    "algorithms.gaussian.factorisation": "Moments",
    "algorithms.gaussian.fast": "Fast Reflected",
    "algorithms.gaussian.givens_sweep": "Answers answer eliminate",
    "algorithms.gaussian.layout": "Layout",
    "algorithms.gaussian.probes": "Probed",
    "algorithms.gaussian.reflection_sweep": "covariances eliminate",
    "algorithms.gaussian.solver": "Solver",
    "algorithms.gaussian.system": "LocalRows System",
    "algorithms.gaussian.two_pass_sweep": "answer eliminate",
    "algorithms.discrete.chain": "ChainSolver _stretch",
    "algorithms.discrete.desk": "Operands Wiring",
    "algorithms.discrete.forward_backward": "Filtered forward",
    "algorithms.discrete.layout": "Layout",
    "algorithms.discrete.solver": "Solver",
    "algorithms.discrete.stretches": "Piece Stretch",
    "algorithms.discrete.sweeps": "Kept Outcome Share pass_up",
    "algorithms.discrete.tables": "Sliced Tables Values",
    "algorithms.discrete.viterbi": "Scored forward",
    "algorithms.hybrid.arithmetic": "Stage",
    "algorithms.hybrid.kernels": "Quotient",
    "algorithms.hybrid.merging": "Merged",
    "algorithms.hybrid.mixture": "Mixture",
    "algorithms.hybrid.moments": "Belief Summary",
    "algorithms.hybrid.pruning": "Pruned",
    "algorithms.hybrid.sums": "_Columns",
    "algorithms.hybrid.sweep": "Packet Tape Upward",
}

# What 0.1.0 kept beside the fields, and that can be computed again.
_CACHES = {
    "semiring": "_arithmetic",
    "hybrid map": "_rule",
    "gaussian sum": "_rule",
    "filter": "_prepared",
    "scan": "std p_value threshold alarms _scores",
    "system": "_step _start _shuffled",
}
_CAPS_TRIED = 4  # on each side of the likeliest


class Inert:
    """What a pickle held of an internal object: its attributes, or its `_values` in order."""

    _values: tuple[Any, ...]

    def __new__(cls, *values: Any) -> Inert:
        record = super().__new__(cls)
        record._values = values
        return record

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not _loading:
            raise AttributeError(name)
        return Inert  # a pickle may ask for a method, to hold in a `partial`


_layouts: dict[type, tuple[str | None, str]] = {}
"""The entry of `_INTERNAL` for each class that a released pickle may have been given."""
_loading: dict[int, int] = {}
"""For each released posterior on its way in, the frame that is unpickling it. Both are ids."""
_serving_retired = False


# From the release's attributes to the state of version 1


def migrated(thing: Any, kind: str, old: dict[str, Any]) -> tuple[State, dict[str, Any]]:
    """The state of a released object, and the attributes that its user had added."""
    if kind in posteriors.KERNELS:
        _loading.pop(id(thing), None)
        return _posterior_state(kind, old), {}
    added = {
        name: value for name, value in old.items() if name not in _CACHES.get(kind, "").split()
    }
    known: State = {"declared": None}
    if "_rule" in old:
        known["cap"] = old["_rule"].cap
    if kind == "filter":  # it had no origin at its end, and counted other things in 5 and 6
        known["window"] = np.concatenate([added.pop("_window"), np.zeros(old["_size"])])
        known["window"][5:7] = 0.0
    if "_arithmetic" in old:
        known["log"] = old["_arithmetic"].log
    for key, _, _ in kinds.fields_of(kind):
        for name in (f"_{key}", key):
            if key not in known and name in added:
                known[key] = added.pop(name)
    return _state(kind, known), added


def _state(kind: str, values: dict[str, Any]) -> State:
    fields = (field for field in kinds.fields_of(kind) if field.key in values)
    return {key: _rebuilt(values[key]) if parts else values[key] for key, _, parts in fields}


def _rebuilt(value: Any) -> Any:
    """Today's objects in place of the release's, which are read by position or by old name."""
    if type(value) is dict:
        return {key: _rebuilt(item) for key, item in value.items()}
    if type(value) is tuple:
        return tuple(map(_rebuilt, value))
    kind, fields = _layouts.get(type(value), (None, ""))
    if kind is None:  # a public named tuple is today's already, but what it holds may not be
        return value._make(map(_rebuilt, value)) if hasattr(type(value), "_make") else value
    items = value._values if isinstance(value, Inert) else value
    values = dict(zip(fields.split(), items, strict=False)) if fields else vars(value)
    return kinds.built(kinds.class_of(kind), kind, _state(kind, values), 1)


def _posterior_state(kind: str, old: dict[str, Any]) -> State:
    problem = old["_solver"].problem if kind == "gaussian posterior" else old["_problem"]
    threads, progress, max_memory = problem.resources._values
    state = {
        "graph": problem.graph,
        "tree": posteriors.tree_to_keep(old.get("tree", problem.tree), problem.graph),
        "schedule": problem.schedule,
        "evidence": problem.evidence._values,
        "threads": threads,
        "progress": progress,
        "max_memory": max_memory,
    }
    kernels: dict[str, Callable[[], Any]] = {
        "gaussian posterior": lambda: kinds.class_of("gaussian")(),
        "sum posterior": lambda: kinds.class_of("sum-product")(),
        "max posterior": lambda: posteriors.max_product(problem.graph, old["_over"]),
        "semiring posterior": lambda: posteriors.semiring(old["_arithmetic"]),
        "best history": lambda: _hybrid_map(state, old),
        "mixture posterior": lambda: kinds.class_of("gaussian sum")(cap=old["_rule"].cap),
        "beliefs": lambda: old["_kernel"],
    }
    return {**state, "kernel": kernels[kind]()}


def _hybrid_map(state: State, old: dict[str, Any]) -> Any:
    """The release did not keep `pruning` or `cap`, so find those that give its results again."""
    most, roots = int(old["survivors"].max()), old["_upward"]._values[1]
    prunings = ("bounds", "envelope", "pairwise")
    if all(total.exact for totals in roots.values() for total in totals):
        # No cap was reached. A loose one keeps a wrong guess at the pruning from blowing up.
        options = [(None if p == "bounds" else 4 * most + 16, p) for p in prunings]
    else:
        near = range(max(most - _CAPS_TRIED, 1), most + _CAPS_TRIED + 1)
        options = [(c, p) for c in sorted(near, key=lambda c: abs(c - most)) for p in prunings]
    tried = []
    for cap, pruning in options:
        kernel = kinds.class_of("hybrid map")(cap=cap, pruning=pruning)
        try:
            post = posteriors.solved({**state, "kernel": kernel})
        except ValueError:  # no history under that cap is possible
            continue
        same = [np.isclose(getattr(post, n), old[n], 1e-10) for n in ("log_value", "log_bound")]
        same.append(np.array_equal(post.survivors, old["survivors"]))
        if all(same):
            return kernel
        tried.append(((same, post.log_value), kernel))
    warn(
        "This pickle does not record the cap and the pruning of its HybridMAP, and none that were "
        "tried give the stored result. The closest is used. Solve its graph again to be sure.",
        RuntimeWarning,
    )
    return max(tried, key=lambda entry: entry[0])[1] if tried else kernel


# Supplying the release's names


def watch(cls: Any) -> None:
    """Notice when a released pickle starts on a posterior: `__new__` then has no arguments."""

    def new(subclass: Any, *arguments: Any, **options: Any) -> Any:
        post = object.__new__(subclass)
        if not arguments and not options:
            _serve_retired()
            _loading[id(post)] = _unpickler()
            weakref.finalize(post, _loading.pop, id(post), None)  # the load may fail
        return post

    cls.__new__ = staticmethod(new)


def _unpickler() -> int:
    """Tells one call of `pickle.load` from other threads, and from the code that it runs."""
    return id(sys._getframe(2).f_back)


@functools.cache
def _serve_retired() -> None:
    """Until a released posterior is loaded, the retired names stay gone and cost nothing."""
    global _serving_retired
    _serving_retired = True
    for path, names in _RETIRED.items():
        module = importlib.import_module(f"xograph.{path}")
        for name in names.split():
            found = vars(module).setdefault(name, Inert)
            if isinstance(found, type) and found is not Inert:
                _divert(found, Inert, None)


def _divert(cls: Any, record: type, count: int | None) -> None:
    """Have a class that has taken an old name give way to a record, for released pickles alone.

    They are known by being within a released posterior, or by `count` values that it refuses.
    """
    original = cls.__new__

    @functools.wraps(original)
    def new(subclass: Any, *values: Any, **options: Any) -> Any:
        if count is None and _loading and _unpickler() in list(_loading.values()):
            return record(*values)
        if original is object.__new__:
            return original(subclass)
        try:
            return original(subclass, *values, **options)
        except TypeError:
            if len(values) != count or options:
                raise
            return record(*values)

    cls.__new__ = staticmethod(new)


def _adapt(module: ModuleType) -> None:
    """Give a module, as it is now, the classes that it had in the release."""
    path, names = module.__name__.removeprefix("xograph."), vars(module)
    supplied: dict[str, Any] = {}
    for name, layout in _INTERNAL.get(path, {}).items():
        supplied[name] = record = type(name, (Inert,), {})
        _layouts[record] = layout
        if isinstance(found := names.get(name), type):
            _layouts[found], count = layout, len(layout[1].split())
            if issubclass(found, tuple) and len(getattr(found, "_fields", ())) != count:
                _divert(found, record, count)
    public, otherwise = _PUBLIC.get(path, {}), names.get("__getattr__")

    def attribute(name: str) -> Any:
        if name in public and kinds.home_of(public[name]) != f"{path}.{name}":
            return kinds.class_of(public[name])
        if name in supplied:
            return supplied[name]
        if otherwise is not None:
            return otherwise(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    names["__getattr__"] = attribute


def _with_packages(*tables: dict[str, Any]) -> frozenset[str]:
    paths = [f"xograph.{path}".split(".") for table in tables for path in table]
    return frozenset(".".join(path[:end]) for path in paths for end in range(2, len(path) + 1))


_MODULES, _RETIRED_MODULES = _with_packages(_PUBLIC, _INTERNAL), _with_packages(_RETIRED)


class _Loader:
    """Runs today's module of a released name, if there is one, and then adapts it."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if self._real is not None:
            module.__loader__ = module.__spec__.loader = self._real
            self._real.exec_module(module)
        _adapt(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


class _Finder:
    """Finds the modules that the release had, and passes over all others."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in _MODULES and not (_serving_retired and name in _RETIRED_MODULES):
            return None
        others = (f for f in sys.meta_path if type(f).__module__ != __name__)
        found = (f.find_spec(name, path, target) for f in others if hasattr(f, "find_spec"))
        spec = next(filter(None, found), None) or ModuleSpec(name, None, is_package=True)
        loader: Any = _Loader(spec.loader)
        spec.loader = loader
        return spec


sys.meta_path.insert(0, _Finder())
