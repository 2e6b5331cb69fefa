"""The one way that a hot loop is compiled."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.extending import overload, register_jitable

from app import __version__

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compiles `function` on first use, caches it on disk, and runs it without the GIL.

    Sums may be reordered and fused, which lets loops vectorise. NaN and infinity keep their
    meaning, because likelihoods signal failure with them.

    A kernel is inlined into those that call it. Otherwise it exists in copies that order their
    sums differently, and the last digits depend on which copy a process happened to load first.
    """
    # The cache goes by this name. It would miss a change to a kernel that this one calls.
    function.__qualname__ += "_" + __version__.replace(".", "_")
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # What cache=True does, but with our class. Without a source file there is nothing to go by.
    with suppress(RuntimeError):
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)


def part(function: Function) -> Function:
    """Compiles a function that only kernels can call, which takes half a `kernel`'s time."""
    compiler = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(Function, compiler(function))


def portable(function: Function) -> Function:
    """Leaves a function as it is for Python, and compiles it into any kernel that calls it."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def in_kernels(function: Function, kind: type, body: Callable[..., object]) -> None:
    """Has kernels run `body` for `function`, where its first argument is the named tuple `kind`."""

    def choose(first: Any, *_: Any) -> object:
        return body if getattr(first, "instance_class", None) is kind else None

    overload(function, jit_options=_OPTIONS, strict=False)(choose)


class _ReadOnly:
    def ensure_cache_path(self) -> None:
        """numba would pass over a folder that it cannot write to, even one full of kernels."""


class _ReadOnlyCacheDir(_ReadOnly, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    pass


class _ReadOnlyInstall(_ReadOnly, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class _AnyFolder(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CacheImpl._locator_classes, _ReadOnlyCacheDir, _ReadOnlyInstall)


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is full, read-only or damaged costs the time to compile, and nothing else."""

    _impl_class = _AnyFolder

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            # The index is written first, and may now point at the code of an older kernel.
            self._forget()
            _warn_once(error.strerror)

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


@cache
def _warn_once(reason: str | None) -> None:
    warnings.warn(
        f"The compiled kernels cannot be saved ({reason}), so every start compiles them again. "
        "Set NUMBA_CACHE_DIR to a writable folder with free space.",
        stacklevel=1,
    )
