"""How kernels are compiled, and how their machine code is kept between runs."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

from .. import __version__

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources_digest() -> str:
    digest = hashlib.sha256(__version__.encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


class _OutsideThePackage(CompileResultCacheImpl):
    """pip would leave a cache inside the package behind, and that folder would hide the next install."""

    _locator_classes = tuple(
        locator for locator in CompileResultCacheImpl._locator_classes if "InTree" not in locator.__name__
    )


class _OptionalCache(FunctionCache):
    """Numba's cache, keyed on every kernel source because kernels inline each other. It never fails a run."""

    _impl_class = _OutsideThePackage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, _sources_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # damaged pickles fail in many ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk where possible."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, so that its loops can use vectors."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def inline(function: Function) -> Function:
    """A piece of a kernel. It may not allocate, so its arrays are not reference-counted."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))
