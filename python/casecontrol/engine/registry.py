"""Finding methods by name among the built-in, installed and registered plugins."""

import importlib
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pluggy

from casecontrol import _core
from casecontrol.engine import hook
from casecontrol.engine.measure import Measure
from casecontrol.engine.method import Method, measure_of
from casecontrol.errors import InputError, PluginError, nearest

BUILT_IN = "casecontrol.methods"


class Source(NamedTuple):
    """What a result keeps of its method."""

    method: str
    measure: Measure
    provider: str
    # Whether each row is a study, and `details` has one entry per row.
    by_row: bool


class Entry:
    def __init__(self, method: Method, provider: str) -> None:
        self.method, self.provider = method, provider
        self.source = Source(method.name, measure_of(method), provider, method.splittable)


class Registry:
    """The methods by name.

    Built-in names are reserved, so using one never waits for other packages to be imported.
    """

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.problems: list[str] = []
        # Each plugin's hook for reading exposures, by its provider.
        self.readers: dict[str, Callable[..., object]] = {}
        # For each name that several plugins define, their providers.
        self._contested: dict[str, list[str]] = {}
        self._reserved: frozenset[str] | None = None
        self._searched = False
        # Re-entrant, because a plugin may call `compute` or `register` while it is imported.
        self._lock = threading.RLock()

    def find(self, name: str) -> Entry:
        if not isinstance(name, str):
            raise InputError(f"method must be a name such as 'or.exact', not {type(name).__name__}")
        if name in self.entries:
            return self.entries[name]
        self._load_built_in()
        if name not in self.entries:
            self.load_all()
        if name in self._contested:
            raise PluginError(self._contest(name))
        if name not in self.entries:
            hint = nearest(name, self.entries, "methods")
            raise InputError(" ".join([f"there is no method {name!r}.", hint, *self.problems]))
        return self.entries[name]

    def each_reader(self) -> Iterator[tuple[str, Callable[..., object]]]:
        """Yields the readers. Other packages are imported only after the built-in one."""
        self._load_built_in()
        yield next(iter(self.readers.items()))
        self.load_all()
        yield from [*self.readers.items()][1:]

    def _methods_of(self, load: Callable[[], object], provider: str) -> list[Method]:
        """Loads a plugin, keeps any reader that it has, and returns its methods."""
        methods, reader = _hooks_of(load, provider)
        if reader:
            self.readers[provider] = reader
        return methods

    def load_all(self) -> None:
        with self._lock:
            self._load_built_in()
            if self._searched:
                return
            self._searched = True
            try:
                self.problems += self._search()
            except BaseException:
                # After an interruption such as Ctrl-C, the next call searches again.
                self._searched = False
                raise

    def _search(self) -> list[str]:
        """Adds the installed plugins, and returns what went wrong."""
        from importlib.metadata import entry_points

        try:
            points = entry_points(group=hook.PROJECT)
        except Exception as error:
            return [f"Installed plugins cannot be listed: {error!r}."]
        problems = []
        for point in points:
            provider = f"{point.dist.name} {point.dist.version}" if point.dist else point.name
            try:
                self._add(self._methods_of(point.load, provider), provider)
            except PluginError as error:
                problems.append(str(error))
        return problems

    def register(self, plugin: object) -> None:
        with self._lock:
            self.load_all()
            module = getattr(plugin, "__module__", None)
            name = getattr(plugin, "__qualname__", None) or getattr(plugin, "__name__", None)
            provider = ".".join(filter(None, [module, name or type(plugin).__qualname__]))
            methods = self._methods_of(lambda: plugin, provider)
            # A notebook cell that is run again replaces what it registered before.
            for method in methods:
                if method.name in self.entries and self.entries[method.name].provider == provider:
                    del self.entries[method.name]
            self._add(methods, provider)

    def _load_built_in(self) -> None:
        with self._lock:
            if self._reserved is None:
                provider = f"casecontrol {_core.__version__}"
                methods = self._methods_of(partial(importlib.import_module, BUILT_IN), provider)
                self._add(methods, provider)
                self._reserved = frozenset(self.entries)

    def _add(self, methods: list[Method], provider: str) -> None:
        """Adds every method whose name is free, and then raises an error for the others."""
        faults = []
        for method in methods:
            name, existing = method.name, self.entries.get(method.name)
            if name in (self._reserved or ()):
                faults.append(f"Plugin {provider} may not replace the built-in method {name!r}.")
            elif existing is None and name not in self._contested:
                self.entries[name] = Entry(method, provider)
            elif existing is None or existing.method.function is not method.function:
                earlier = [self.entries.pop(name).provider] if existing else self._contested[name]
                self._contested[name] = [*earlier, provider]
                faults.append(self._contest(name))
        if faults:
            raise PluginError(" ".join(faults))

    def _contest(self, name: str) -> str:
        providers = " and ".join(self._contested[name])
        return f"The method {name!r} is defined by {providers}: remove or rename all but one."


def _hooks_of(load: Callable[[], object], provider: str) -> tuple[list[Method], Any]:
    # Each plugin has its own manager, so that its failure cannot hide another plugin's methods.
    manager = pluggy.PluginManager(hook.PROJECT)
    manager.add_hookspecs(hook)
    try:
        manager.register(load())
        manager.check_pending()
        methods = [method for provided in manager.hook.casecontrol_methods() for method in provided]
    except (Exception, SystemExit) as error:
        raise PluginError(f"Plugin {provider} failed to load: {error!r}.") from error
    reader = manager.hook.casecontrol_read_exposures
    if not (methods or reader.get_hookimpls()) or not all(isinstance(x, Method) for x in methods):
        raise PluginError(
            f"Plugin {provider} must have a function casecontrol_methods, marked with "
            "casecontrol.hookimpl, that yields Method records, or one that is called"
            " casecontrol_read_exposures."
        )
    return methods, reader if reader.get_hookimpls() else None


REGISTRY = Registry()


def register(plugin: object) -> None:
    """Add the methods of a module or object that is not installed, as from a notebook.

    `plugin` has a `casecontrol_methods` or `casecontrol_read_exposures` function, marked with
    `hookimpl`. Registering it again replaces them.
    """
    REGISTRY.register(plugin)
