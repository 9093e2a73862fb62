"""How kernels are compiled, and how their machine code is kept between runs."""

import contextlib
import gc
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.runtime import rtsys
from numba.core.untyped_passes import IRProcessing

from .._base.version import __version__
from .shortcuts import Shortcuts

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
        """Numba's own first imports all that it can compile, which machine code does not need."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # damaged pickles fail in many ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


class _OptimisedOnce(JITCodeLibrary):
    """Numba optimises each function before the whole module, only so as to prune reference counts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(Shortcuts, IRProcessing)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        if not self.state.flags.nrt:
            self.state.library = _OptimisedOnce(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # the compiler's many objects would be searched again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True, pipeline_class=_Compiler, **options)(
        function
    )


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk where possible."""
    dispatcher = _compiled(function, nogil=True, **options)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates no array. It counts no references, and so compiles a third sooner."""
    return kernel(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, so that its loops can use vectors."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def inline(function: Function) -> Function:
    """A piece of a kernel. It may not allocate, so its arrays are not reference-counted."""
    return cast(Function, _compiled(function, forceinline=True, _nrt=False, no_cpython_wrapper=True))
