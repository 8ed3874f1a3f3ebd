import pytest

from xograph._support.compiling import Compiled
from xograph.algorithms.discrete import arithmetic
from xograph.algorithms.discrete.chain import forward_backward, stretches, viterbi
from xograph.algorithms.discrete.junction import passes as passes
from xograph.algorithms.discrete.junction import tracing


@pytest.fixture
def compile_sweeps(monkeypatch):
    """Call it to compile the discrete passes, but not the planner, which has its own tests."""

    def begin():
        monkeypatch.setenv("XOGRAPH_COMPILE", "always")
        for module in (forward_backward, stretches, passes, tracing, viterbi):
            for entry in vars(module).values():
                if isinstance(entry, Compiled):
                    dispatcher = entry.sized(0)
                    monkeypatch.setitem(vars(entry), "sized", lambda _, found=dispatcher: found)
        monkeypatch.setenv("XOGRAPH_COMPILE", "never")
        monkeypatch.setattr(arithmetic, "_WORTH_COMPILING", 0)

    return begin
