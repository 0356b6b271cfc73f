"""The sum over a model's terms as straight-line machine code, for runs in lanes.

It is three times as fast as the loop over the table, and takes some 20 ms to make. Only the table's
register numbers go into it.
"""

from functools import lru_cache, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from tbsim.solvers.kernels.lanes import VECTOR

MOST_TERMS = 400
_KIND = ir.FunctionType(ir.VoidType(), [VECTOR.as_pointer()] * 2)
_FUSED = ("contract",)


@lru_cache(maxsize=256)
@global_compiler_lock  # type: ignore[untyped-decorator]
def unroll(products: tuple[tuple[int, ...], ...], size: int) -> int:
    """The address of a function that sets f from the registers. The code is never unloaded."""
    name = f"tbsim_change_{unroll.cache_info().misses}_{hash(products) % 2**32}_{size}"
    library = cpu_target.target_context.codegen().create_library(name)
    function = ir.Function(library.create_ir_module(name), _KIND, name)
    builder, (registers, change) = ir.IRBuilder(function.append_basic_block()), function.args
    sums = [VECTOR(-0.0)] * (size + 1)

    def entry(array: Any, index: int) -> Any:
        return builder.gep(array, [ir.IntType(64)(index)])

    for source, target, rate, first, second in products:
        # The rate comes last, so that terms of one shape share their product.
        factors = [builder.load(entry(registers, slot)) for slot in (first, second, rate)]
        amount = reduce(lambda a, b: builder.fmul(a, b, flags=_FUSED), factors)
        sums[source] = builder.fsub(sums[source], amount, flags=_FUSED)
        sums[target] = builder.fadd(sums[target], amount, flags=_FUSED)
    for index in range(size):
        builder.store(sums[index], entry(change, index))
    builder.ret_void()
    library.add_ir_module(function.module)
    return int(library.get_pointer_to_function(name))


@intrinsic  # type: ignore[untyped-decorator]
def call_unrolled(_: Any, address: Any, registers: Any, change: Any) -> Any:
    """Call such a function."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        arrays = zip((registers, change), args[1:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        pointers = [builder.bitcast(pointer, VECTOR.as_pointer()) for pointer in data]
        builder.call(builder.inttoptr(args[0], _KIND.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(address, registers, change), emit
