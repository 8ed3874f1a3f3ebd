"""The interface between a kernel and the scheduler, at both of its levels.

A `Kernel` has four plain methods, which `solve` calls for each clique. A `CompiledKernel` takes
the whole `Problem`, cuts its tree into `Parts`, and gives a `Run` one step that eliminates a whole
part. The built-in kernels have both levels, and reach the scheduler through this module alone.
"""

from xograph._support.limits import memory_limit, reserve
from xograph._support.ragged import Ragged

from .scheduling.kernel import Kernel, LinearNode, Scope, TableNode, TwoPassKernel, Unknown
from .scheduling.memory import Footprint, fit_in_memory
from .scheduling.parts import Part, Parts, Placed
from .scheduling.problem import CompiledKernel, Plan, Problem
from .scheduling.scheduler import Run
from .scheduling.steps import Resources
from .scheduling.update_stack import UpdateStack

__all__ = [
    "CompiledKernel",
    "Footprint",
    "Kernel",
    "LinearNode",
    "Part",
    "Parts",
    "Placed",
    "Plan",
    "Problem",
    "Ragged",
    "Resources",
    "Run",
    "Scope",
    "TableNode",
    "TwoPassKernel",
    "Unknown",
    "UpdateStack",
    "fit_in_memory",
    "memory_limit",
    "reserve",
]
