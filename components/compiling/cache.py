"""numba's cache, by its private interfaces, made to bear a folder that is read-only or full."""

import functools
import inspect
import os
import pickle
from contextlib import suppress
from typing import Any

from numba import config
from numba.core import caching


class _Anywhere(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        """The last resort, which can only be read."""


class _Files(caching.CompileResultCacheImpl):
    _locator_classes: Any = (*caching.CompileResultCacheImpl._locator_classes, _Anywhere)


class Cache(caching.FunctionCache):
    """Writes to `folder`, if any can be written.

    It also reads the folders that numba passes over as read-only: an image's cache is often filled
    by one user and read by another.
    """

    _impl_class = _Files

    def __init__(self, function: Any, stamp: bytes) -> None:
        super().__init__(function)
        own, path = self._impl.locator, inspect.getfile(function)
        self.folder: str | None = None if isinstance(own, _Anywhere) else self.cache_path
        folders = [self.cache_path]
        if not isinstance(own, caching.UserProvidedCacheLocator):
            kinds: list[Any] = [_Anywhere]
            kinds += [caching.UserProvidedCacheLocator] * bool(vars(config)["CACHE_DIR"])
            folders += [kind(function, path).get_cache_path() for kind in kinds]
        # Each version of the source has its own files: an old index may name types that are gone.
        self.name = f"{self._impl.filename_base}.{stamp.hex()[:12]}"
        self._files = [_File(folder, self.name, stamp) for folder in dict.fromkeys(folders)]
        self._cache_file = self._files[0]

    @property
    def filled(self) -> bool:
        """Whether anything has been compiled into the folders that it reads."""
        return any(_has_kernels(file._cache_path) for file in self._files)

    def holds(self, signature: Any, context: Any) -> bool:
        key = self._index_key(signature, context.codegen())
        return any(key in file._load_index() for file in self._files)

    def _load_overload(self, signature: Any, context: Any) -> Any:
        key = self._index_key(signature, context.codegen())
        for file in self._files:
            with suppress(EOFError, pickle.UnpicklingError):
                if (data := file.load(key)) is not None:
                    return self._impl.rebuild(context, data)
        return None

    def _save_overload(self, signature: Any, data: Any) -> None:
        if self.folder is not None:
            with suppress(OSError):  # a full disk costs only the next run's time
                super()._save_overload(signature, data)


class _File(caching.IndexDataCacheFile):
    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except (OSError, EOFError, pickle.UnpicklingError):
            return {}


@functools.cache
def _has_kernels(folder: str) -> bool:
    try:
        return any(name.endswith(".nbi") for name in os.listdir(folder))
    except OSError:
        return False


def add_cache(compiled: Any, stamp: bytes) -> Cache:
    compiled._cache = cache = Cache(compiled.py_func, stamp)
    return cache
