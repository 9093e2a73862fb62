"""How kernels are compiled, and how their machine code is kept between runs."""

import contextlib
import gc
import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.runtime import rtsys
from numba.core.untyped_passes import IRProcessing

from .._base.version import __version__
from .shortcuts import Shortcuts

Function = TypeVar("Function", bound=Callable[..., Any])
# No kernel has a closure, an array expression or a context manager.
_IDLE_PASSES = {"inline_closure_likes", "nopython_rewrites", "inline_overloads", "with_lifting"}
_WRAPPER = "_ZN7cpython"  # how its mangled name begins
_SIGNATURES: dict[tuple[Any, ...], Any] = {}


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
            compiled = self._load_overload(signature, context)
            # Two processes that compile at once can leave the index pointing at the other's code.
            return compiled if compiled and compiled.signature.args == tuple(signature) else None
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

    def add_ir_module(self, module: Any) -> None:
        """The wrapper that Python calls is left as it is: optimised, it would hold a copy of the kernel."""
        for function in module.functions:
            if function.name.startswith(_WRAPPER) and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _OnlyInlined(_OptimisedOnce):
    """A piece of a kernel needs no machine code of its own."""

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # a copy, which keeps the bodies
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_specific()


@contextlib.contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """Numba tries every form of an operator that it knows, each time that it meets one."""
    resolve = typing.resolve_function_type

    def remembered(function: Any, args: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return resolve(function, args, keywords)
        key = function, tuple(args)
        if key not in _SIGNATURES:
            _SIGNATURES[key] = resolve(function, args, keywords)
        return _SIGNATURES[key]

    outermost = "resolve_function_type" not in vars(typing)
    if outermost:
        typing.resolve_function_type = remembered
    try:
        yield
    finally:
        if outermost:
            del typing.resolve_function_type


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(Shortcuts, IRProcessing)
        passes.passes = [step for step in passes.passes if step[0].name() not in _IDLE_PASSES]
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = _OnlyInlined if self.state.flags.forceinline else _OptimisedOnce
        self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # the compiler's many objects would be searched again and again
        try:
            with _remembering(self.state.typingctx):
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
