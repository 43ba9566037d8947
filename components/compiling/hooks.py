"""With `cache` and `pipeline`, all that relies on numba's private interfaces. It gains speed only.

Importing it fails where one of them has changed, and `kernels` then does without.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUTargetOptions
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate
from numba.cpython.unsafe import numbers
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from .cache import add_cache
from .pipeline import Lean, Shared, check, link_by_name

LEAN: Any = {"_nrt": False, "no_cfunc_wrapper": True}  # no counting of references
ENTRY = {**LEAN, "pipeline_class": Lean}
SHARED = {**LEAN, "pipeline_class": Shared}
INNER = {**ENTRY, "no_cpython_wrapper": True}
leading_zeros: Any = numbers.leading_zeros
trailing_zeros: Any = numbers.trailing_zeros

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])
_WORDS_PER_ARRAY = 16  # numba describes an array in five words, and two more per dimension
_KINDS: dict[int, "_PinnedType"] = {}


def compile_once(compiled: Any) -> Any:
    """Keep numba from compiling a copy for each constant or width of integer passed in."""
    resolve = compiled.get_call_template

    def resolve_plainly(args: Any, keywords: Any) -> Any:
        plain = [numba.int64 if isinstance(a, types.Integer) else types.unliteral(a) for a in args]
        return resolve(tuple(plain), keywords)

    compiled.get_call_template = resolve_plainly
    return compiled


def share(compiled: Any) -> Any:
    """Have other kernels call this one's machine code, where numba would copy it into each."""
    add = compiled.add_overload

    def add_shared(result: Any) -> None:
        link_by_name(result.library, compiled.py_func, tuple(result.signature.args))
        add(result)

    compiled.add_overload = add_shared
    return compiled


def pin(arrays: Arrays) -> Arrays:
    """A stand-in for `arrays` with the same fields, which kernels pass by address.

    numba passes a tuple by value, seven words or more for each array. For the core's small
    functions that copying costs more than their work, both to run and to compile.
    """
    return cast(Arrays, _Pinned(arrays))


class _Pinned:
    def __init__(self, arrays: Any) -> None:
        self.__dict__.update(zip(arrays._fields, arrays, strict=True))
        self._table = np.empty(_WORDS_PER_ARRAY * len(arrays), np.int64)
        self._address, code = _describer(arrays.__class__)(arrays, self._table)
        if code not in _KINDS:  # asking numba for the type takes longer than a small plan does
            _KINDS[code] = _PinnedType(numba.typeof(arrays))
        self._numba_type_ = _KINDS[code]


class _PinnedType(types.Type):
    def __init__(self, arrays: Any) -> None:
        self.arrays = arrays
        super().__init__(f"pinned {arrays.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.arrays

    def __hash__(self) -> int:
        return hash(self.name)  # that of the key goes through every field of every record


@register_model(_PinnedType)
class _PinnedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PinnedType) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@unbox(_PinnedType)
def _unbox(kind: _PinnedType, pinned: Any, call: Any) -> NativeValue:
    address = call.pyapi.object_getattr_string(pinned, "_address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer)


def _slot(context: Any, builder: Any, table: Any, arrays: Any, index: int) -> Any:
    place = builder.gep(table, [cgutils.intp_t(8 * _WORDS_PER_ARRAY * index)])
    return builder.bitcast(place, context.get_value_type(arrays[index]).as_pointer())


@intrinsic
def _store(typing_context: Any, arrays: Any, table: Any) -> Any:
    def store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[1]).data
        data = builder.bitcast(data, cgutils.voidptr_t)
        for index in range(len(arrays)):
            slot = _slot(context, builder, data, arrays, index)
            builder.store(builder.extract_value(args[0], index), slot)
        found = builder.ptrtoint(data, cgutils.intp_t), cgutils.intp_t(code)
        return context.make_tuple(builder, signature.return_type, found)

    code = int.from_bytes(hashlib.sha256(str(arrays).encode()).digest()[:7])
    return types.UniTuple(types.intp, 2)(arrays, table), store


@functools.cache
def _describer(kind: Any) -> Any:
    """A cache for each kind of tuple: one that named a kind which is gone could not be read."""
    compiled = numba.njit(**ENTRY)(_describe)
    name = f"{kind.__module__}.{kind.__qualname__}{kind._fields}".encode()
    add_cache(compiled, hashlib.sha256(name + Path(__file__).read_bytes()).digest())
    return compiled


def _describe(arrays: Any, table: Any) -> tuple[int, int]:
    """Write numba's descriptions of the arrays into `table`. Gives its address and a type code."""
    return _store(arrays, table)  # type: ignore[call-arg]


@infer_getattr
class _Fields(AttributeTemplate):
    key = _PinnedType

    def generic_resolve(self, kind: _PinnedType, name: str) -> Any:  # type: ignore[override]
        fields = kind.arrays.fields
        return kind.arrays[fields.index(name)] if name in fields else None


@lower_getattr_generic(_PinnedType)
def _load(context: Any, builder: Any, kind: _PinnedType, table: Any, name: str) -> Any:
    array = builder.load(
        _slot(context, builder, table, kind.arrays, kind.arrays.fields.index(name))
    )
    array.set_metadata("invariant.load", builder.module.add_metadata([]))
    return array


class _Members(types.SimpleIteratorType):
    """numba's type for `walk`. A generator would do the same, but needs the heap."""

    def __init__(self, bits: types.Array) -> None:
        self.bits = bits
        super().__init__(f"members({bits})", types.int64)


@register_model(_Members)
class _MembersModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Members) -> None:
        last = types.EphemeralPointer(types.int64)
        super().__init__(manager, kind, [("bits", kind.bits), ("end", types.int64), ("last", last)])


def walk(following: Any) -> Any:
    """Iterates over (bits, end), by the kernel `following(bits, last, end)` until it gives -1."""

    @intrinsic
    def _members(typing_context: Any, bits: Any, end: Any) -> Any:
        def start(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            walk = context.make_helper(builder, signature.return_type)
            walk.bits, walk.end = args
            walk.last = cgutils.alloca_once_value(builder, context.get_constant(types.int64, -1))
            return walk._getvalue()

        return _Members(bits)(bits, types.int64), start

    @lower_builtin("iternext", _Members)
    @iternext_impl(RefType.UNTRACKED)
    def _next_member(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
        kind = signature.args[0]
        walk = context.make_helper(builder, kind, value=args[0])
        found = context.compile_internal(
            builder,
            following.py_func,
            types.int64(kind.bits, types.int64, types.int64),
            (walk.bits, builder.load(walk.last), walk.end),
        )
        builder.store(found, walk.last)
        result.set_valid(builder.icmp_signed(">=", found, found.type(0)))
        result.yield_(found)

    return _members


def _check(probe: Callable[..., Any]) -> None:
    """Fail now, not in the midst of compiling, if an option or attribute is gone."""
    for option in (*LEAN, "no_cpython_wrapper"):
        getattr(CPUTargetOptions, option)
    compiled = share(compile_once(numba.njit(probe)))
    add_cache(compiled, b"")


_check(pin)
check()
