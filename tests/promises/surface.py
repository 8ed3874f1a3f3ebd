"""The public names, their members and parameters, and the command line's flags, as plain data.

`released.json` was made by commit d25eff6, with this folder copied into a checkout of it:

    python -m tests.promises.surface > released.json

Classes are found through what public functions return, since their modules are not public.
"""

import argparse
import inspect
import json
import warnings
from unittest import mock

import numpy as np

import xograph as xo
from tests.promises import stored
from xograph import cli

NAMESPACES = ["models", "algebra", "detection", "descriptor", "viz"]
OPERATORS = (
    "add radd sub rsub mul rmul truediv matmul rmatmul neg pos and bool len iter getitem contains "
    "copy array_function"
)


def examples():
    """An instance of each class in the reference, under the name that it had in the release."""

    def made(name):
        return stored.CASES[name][0]()

    g, cleaned = stored.gaussian(), made("cleaned")
    found = {
        "Graph": g,
        "Variable": g["x"],
        "Expression": 2 * g["x"],
        "DiscreteVariable": stored.ring()["x"],
        "Tree": xo.to_tree(g),
        "Filter": xo.Filter(),
        "BadReading": cleaned.removed[0],
        "Reading": xo.detection.critical_readings(g)[0],
        "Rows": stored.linear().canonical().noisy,
        "Judgement": made("report").causal,
        "CloseCall": made("kronecker").close_calls[0],
        "Animation": xo.viz.animate_elimination(stored.field(2)),
    }
    records = "LeftOut Cost Innovations Chi2Test Finding Canonical Histories Simulation"
    found |= zip(records.split(), stored.records(), strict=True)
    found |= zip(["Contradiction", "TooLarge", "FormatError"], stored.errors(), strict=False)
    cases = (
        "GaussianPosterior:rotations SumPosterior:sum_tree MaxPosterior:max_tree "
        "SemiringPosterior:counting BestHistory:best MixturePosterior:mixture Beliefs:beliefs "
        "Comparison:comparison Fit:fit Filtered:sweep Linear:linear Finite:finite Scan:scan "
        "Failure:failure Cleaned:cleaned System:system descriptor.Filter:descriptor_filter "
        "Estimates:estimates SteadyState:steady_state Report:report Kronecker:kronecker"
    )
    found |= {name: made(case) for name, case in (pair.split(":") for pair in cases.split())}
    kernels = [xo.Gaussian(), xo.SumProduct(), xo.MaxProduct(), xo.HybridMAP(), xo.GaussianSum()]
    kernels.append(xo.Semiring(np.add, np.multiply, 0, 1))
    return found | {type(kernel).__name__: kernel for kernel in kernels}


def parameters(function):
    """Each as "name KIND", and then its default if it has one."""
    return [
        f"{p.name} {p.kind.name}" + f" {p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def members(label, thing):
    cls = type(thing)
    inherited = dir(tuple) + dir(Exception) + ["index"] * isinstance(thing, tuple)
    if isinstance(thing, tuple):
        yield f"{label}()", {"fields": list(thing._fields)}
    for name in dir(thing):
        if name.startswith("_") or (isinstance(thing, tuple | Exception) and name in inherited):
            continue
        if inspect.isfunction(getattr(cls, name, None)) or inspect.ismethod(
            getattr(cls, name, None)
        ):
            yield f"{label}.{name}", {"parameters": parameters(getattr(thing, name))}
        else:
            yield f"{label}.{name}", {}
    for name in OPERATORS.split():
        if hasattr(cls, f"__{name}__") and not isinstance(thing, tuple):
            yield f"{label}.__{name}__", {}


def names(label, module):
    for name in module.__all__:
        thing, entry = getattr(module, name), {}
        if isinstance(thing, type) and issubclass(thing, Exception):
            entry["bases"] = [base.__name__ for base in thing.__mro__]
            if inspect.isfunction(thing.__init__):
                entry["parameters"] = parameters(thing)
        elif callable(thing):
            entry["parameters"] = parameters(thing)
        yield f"{label}.{name}", entry


def flags(label, parser):
    positional = 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                yield from flags(f"{label} {command}", subparser)
            continue
        positional += not action.option_strings
        for flag in action.option_strings or [f"<{positional}>"]:
            entry = {"nargs": action.nargs, "default": repr(action.default)}
            entry |= {"choices": list(action.choices)} if action.choices else {}
            yield f"{label} {flag}", entry | {"required": action.required}


def command_line():
    class Built(Exception):
        pass

    def stop(parser, *_):
        raise Built(parser)

    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
            cli.main([])
    except Built as built:
        return dict(flags("$ xograph", built.args[0]))


def surface():
    """`{name: what is promised of it}`."""
    found = dict(names("xo", xo))
    for name in NAMESPACES:
        found.update(names(f"xo.{name}", getattr(xo, name)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for label, thing in examples().items():
            found.update(members(label, thing))
    return found | command_line()


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
