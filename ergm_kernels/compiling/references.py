"""Passing a NamedTuple to a kernel as one pointer.

numba would spread it over an argument for each number in it, seven or more for an array. With some
three hundred to a call, that slows compiling. A kernel can only read its fields, and must not
return one.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target


def pass_by_reference(*classes: type) -> None:
    for kind in classes:
        typeof_impl.register(kind)(_reference_to)


def _reference_to(value: Any, context: Any) -> Reference:
    return Reference(typeof_impl.dispatch(tuple)(value, context))


register_model(Reference)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return kind.target[fields.index(name)] if name in fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    place, layout = kind.target.fields.index(name), context.get_value_type(kind.target)
    whole = builder.bitcast(address, layout.as_pointer())
    value = builder.load(cgutils.gep_inbounds(builder, whole, 0, place))
    # Tells LLVM that no store can change the field, so that it need not be read again after each.
    node, zero, constant = builder.module.add_metadata, *map(ir.IntType(64), (0, 1))
    field = node(["field", node(["references"]), zero])
    value.set_metadata("tbaa", node([field, field, zero, constant]))
    return value


@unbox(Reference)
def _put_on_stack(kind: Reference, value: Any, unboxer: Any) -> NativeValue:
    """The caller holds the tuple throughout, so its arrays need no counts of references."""
    builder, context = unboxer.builder, unboxer.context.subtarget(enable_nrt=False)
    native = context.get_python_api(builder).to_native_value(kind.target, value)
    address = cgutils.alloca_once_value(builder, native.value)
    return NativeValue(builder.bitcast(address, cgutils.voidptr_t), native.is_error)


def replacing(*names: str) -> Callable[[Any, tuple], Any]:
    """Make a kernel's `_replace` for these fields, which takes a tuple of their values.

    The copy lies on the caller's stack, so it must not be returned, even by an inline function.
    """

    @intrinsic
    def replaced(typing_context: Any, kind: Reference, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            layout = context.get_value_type(kind.target)
            copy, size = cgutils.alloca_once(builder, layout), context.get_abi_sizeof(layout)
            cgutils.raw_memcpy(builder, copy, arguments[0], cgutils.intp_t(size), 1)
            for k, place in enumerate(map(kind.target.fields.index, names)):
                value = builder.extract_value(arguments[1], k)
                value = context.cast(builder, value, values[k], kind.target[place])
                builder.store(value, cgutils.gep_inbounds(builder, copy, 0, place))
            # LLVM takes fields as constant. An empty instruction hides which memory this is, so
            # that no field is read before it is written.
            hiding = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t])
            address = builder.bitcast(copy, cgutils.voidptr_t)
            return builder.asm(hiding, "", "=r,0,~{memory}", [address], side_effect=True)

        return kind(kind, values), generate

    return replaced
