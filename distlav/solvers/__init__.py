"""A module for each method. To add a method, add a module that defines `METHOD`."""

from importlib import import_module
from pkgutil import iter_modules

from distlav.solvers.method import Method

_modules = {
    found.name: import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__)
}

METHODS: dict[str, Method] = {
    name: module.METHOD for name, module in _modules.items() if hasattr(module, "METHOD")
}
