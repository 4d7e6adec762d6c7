"""Finding the members of a family in a folder, so that a new one needs no line in a list."""

import pkgutil
from importlib import import_module


def members[T](base: type[T]) -> list[type[T]]:
    """The subclasses of `base`, sorted by name, after importing every module beside its own."""
    folder = import_module(base.__module__.rpartition(".")[0])
    for module in pkgutil.iter_modules(folder.__path__):
        import_module(f"{folder.__name__}.{module.name}")
    return sorted(base.__subclasses__(), key=lambda kind: kind.__name__)
