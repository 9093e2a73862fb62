"""Direct forms of np.empty, np.zeros, np.full, min and max, and a compiler pass that puts them in.

Numba writes those five in Python, and compiles them anew for each combination of types. That was a quarter of
a first run. These emit their few instructions in place. The pass also settles `argument is None` where the
argument is not, so that only one branch is compiled.
"""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.extending import intrinsic


def _array_type(shape: Any, element: Any) -> Any:
    return types.Array(element, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")


def _allocate(context: Any, builder: Any, signature: Any, shape: Any) -> Any:
    from numba.np.arrayobj import _empty_nd_impl  # a run that compiles nothing does without it

    kinds = signature.args[:1]
    sizes = [shape]
    if isinstance(kinds[0], types.BaseTuple):
        kinds = kinds[0]
        sizes = cgutils.unpack_tuple(builder, shape)
    sizes = [context.cast(builder, size, kind, types.intp) for size, kind in zip(sizes, kinds, strict=True)]
    return _empty_nd_impl(context, builder, signature.return_type, sizes)


@intrinsic
def _empty(typing: Any, shape: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _allocate(context, builder, signature, args[0])._getvalue()

    return _array_type(shape, dtype.dtype)(shape, dtype), generate


@intrinsic
def _zeros(typing: Any, shape: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = _allocate(context, builder, signature, args[0])
        cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    return _array_type(shape, dtype.dtype)(shape, dtype), generate


@intrinsic
def _full(typing: Any, shape: Any, value: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = _allocate(context, builder, signature, args[0])
        item = context.cast(builder, args[1], value, dtype.dtype)
        with cgutils.for_range(builder, array.nitems) as loop:
            context.pack_value(builder, dtype.dtype, item, builder.gep(array.data, [loop.index]))
        return array._getvalue()

    return _array_type(shape, dtype.dtype)(shape, value, dtype), generate


def _extreme(order: str) -> Any:
    """As in Python, the first value stays unless the second is strictly beyond it."""

    @intrinsic
    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(first, second)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if isinstance(kind, types.Float):
                compare = builder.fcmp_ordered
            else:
                compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
            return builder.select(compare(order, args[1], args[0]), args[1], args[0])

        return (kind(kind, kind), generate) if isinstance(kind, types.Integer | types.Float) else None

    return choose


# By function and number of arguments. Any other form of call is left to Numba.
_SHORTCUTS = {
    (np.empty, 2): _empty,
    (np.zeros, 2): _zeros,
    (np.full, 3): _full,
    (min, 2): _extreme("<"),
    (max, 2): _extreme(">"),
}


def _callee(code: Any, call: Any) -> Any:
    source = guard(get_definition, code, call.func)
    if isinstance(source, ir.Expr) and source.op == "getattr":
        owner = guard(get_definition, code, source.value)
        return getattr(np, source.attr, None) if isinstance(owner, ir.Global) and owner.value is np else None
    return source.value if isinstance(source, ir.Global) else None


def _shortened(code: Any, statement: Any) -> list[Any]:
    """The statement, after any that its shortcut needs."""
    call = getattr(statement, "value", None)
    if not isinstance(call, ir.Expr) or call.op != "call" or call.kws or call.vararg:
        return [statement]
    added = []

    def constant(value: Any) -> Any:
        name = statement.target.scope.redefine("$shortcut", call.loc)
        added.append(ir.Assign(ir.Global("shortcut", value, call.loc), name, call.loc))
        return name

    callee = _callee(code, call)
    if callee in (np.empty, np.zeros) and len(call.args) == 1:
        call.args = [*call.args, constant(np.float64)]
    if shortcut := _SHORTCUTS.get((callee, len(call.args))):
        call.func = constant(shortcut)
    return [*added, statement]


def _settle(state: Any, statement: Any) -> None:
    test = getattr(statement, "value", None)
    if not isinstance(test, ir.Expr) or test.op != "binop" or test.fn not in (operator.is_, operator.is_not):
        return
    left, right = (guard(get_definition, state.func_ir, side) for side in (test.lhs, test.rhs))
    if not (isinstance(left, ir.Arg) and isinstance(right, ir.Const) and right.value is None):
        return
    if isinstance(state.args[left.index], types.Array | types.Boolean):
        statement.value = ir.Const(test.fn is operator.is_not, test.loc)


@register_pass(mutates_CFG=False, analysis_only=False)
class Shortcuts(FunctionPass):
    _name = "sparse_gfss_shortcuts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for statement in block.body:
                _settle(state, statement)
            block.body = [new for statement in block.body for new in _shortened(code, statement)]
        code._definitions = build_definitions(code.blocks)
        return True
