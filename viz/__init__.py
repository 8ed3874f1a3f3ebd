"""Pictures of graphs, trees and results."""

import importlib
import pkgutil

__all__: list[str] = []
for _found in pkgutil.iter_modules(__path__):
    _module = importlib.import_module(f"{__name__}.{_found.name}")
    __all__ += getattr(_module, "__all__", [])
    globals().update({name: getattr(_module, name) for name in getattr(_module, "__all__", [])})
for _name in __all__:
    globals()[_name] = getattr(globals()[_name], _name, globals()[_name])
