"""A quicker way through numba's compiler, by its private interfaces. The results are the same.

numba optimises each function, and turns it into machine code, again in every function that calls
it. Here a function that only kernels call stays as LLVM's source, and each entry is optimised once,
with all that it reaches.
"""

import hashlib
import importlib
import operator
from typing import Any, ClassVar, NamedTuple

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, ir, lowering, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target
from numba.np.arrayobj import load_item, store_item


class _Part(JITCodeLibrary):
    """A function's unoptimised code."""

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        module = self._final_module.clone()
        _link(module, self)
        _set_linkage(module, "linkonce_odr", keep=set())
        return module


class _Whole(JITCodeLibrary):
    """An entry, with all that it calls. It counts no references, so none need be pruned."""

    add_llvm_module = _Part.add_llvm_module

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        self.loads = _link(module, self)
        # Not "internal": the loader would offer such a copy to others, who call it in another way.
        _set_linkage(module, "private", keep=own)
        # The kernels' loops are short and branch, so that more effort gains nothing.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = False
        tuning.loop_interleaving = tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()


class _Load(NamedTuple):
    """Loads a shared kernel. A caller's cache keeps it, to run before the caller is loaded."""

    module: str
    name: str
    arguments: tuple[Any, ...]

    def __call__(self) -> None:
        getattr(importlib.import_module(self.module), self.name).compile(self.arguments)


def link_by_name(library: Any, function: Any, arguments: tuple[Any, ...]) -> None:
    library.load = _Load(function.__module__, function.__name__, arguments)


def _link(module: Any, caller: Any) -> list[_Load]:
    """Add the code of all that `caller` reaches, once each. Gives the shared kernels, left out."""
    parts = [caller]
    others: list[Any] = []
    for part in parts:
        for library in part._linking_libraries:
            found = parts if isinstance(library, _Part) else others
            if library not in found:
                found.append(library)
    for part in parts[1:]:
        module.link_in(part._final_module, preserve=True)
    for library in others:
        if not hasattr(library, "load"):
            module.link_in(library._get_module_for_linking(), preserve=True)
    return [library.load for library in others if hasattr(library, "load")]


def _set_linkage(module: Any, linkage: str, keep: set[str]) -> None:
    for function in module.functions:
        if not (function.is_declaration or function.name in keep):
            function.linkage = linkage


class _Lower(lowering.Lower):
    """Writes less for the commonest steps of a kernel that counts no references."""

    def emit_environment_object(self) -> None:
        if not isinstance(self.library, _Part):
            super().emit_environment_object()

    def lower_block(self, block: Any) -> None:
        block.body = [step for step in block.body if not isinstance(step, ir.Del)]
        super().lower_block(block)

    def lower_binop(self, result: Any, expr: Any, function: Any) -> Any:
        kinds = self.fndesc.calltypes[expr].args
        if function in (operator.pow, operator.ipow) or not _are_numbers(kinds):
            return super().lower_binop(result, expr, function)
        typing = _Typing(self.context.typing_context)
        function = typing.resolve_value_type(function)
        signature = typing.resolve_function_type(function, kinds, {})
        values = [self._cast_var(*one) for one in zip((expr.lhs, expr.rhs), kinds, strict=True)]
        value = self.context.get_function(function, signature)(self.builder, values)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if index is not None and (place := self._place(expr.value, index)):
                array = self.typeof(expr.value.name)
                item = load_item(self.context, self.builder, array, place)
                return self.context.cast(self.builder, item, array.dtype, result)
        return super().lower_expr(result, expr)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> None:
        if place := self._place(target, index):
            array = self.typeof(target.name)
            item = self._cast_var(value, signature.args[2])
            item = self.context.cast(self.builder, item, signature.args[2], array.dtype)
            store_item(self.context, self.builder, array, item, place)
        else:
            super().lower_setitem(target, index, value, signature)

    def _place(self, array: Any, index: Any) -> Any:
        """The address of one item of a contiguous array, or None if it is not that simple."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        several = isinstance(index_kind, types.BaseTuple)
        kinds = index_kind.types if several else [index_kind]
        if type(kind) is not types.Array or (kind.layout, kind.ndim) != ("C", len(kinds)):
            return None
        if self.context.enable_boundscheck or not all(isinstance(k, types.Integer) for k in kinds):
            return None
        model = self.context.data_model_manager[kind]
        fields, indices, offset = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, one in enumerate(kinds):
            at = builder.extract_value(indices, axis) if several else indices
            at = self.context.cast(builder, at, one, types.intp)
            size = builder.extract_value(fields, (model.get_field_position("shape"), axis))
            if one.signed and getattr(one, "literal_value", -1) < 0:
                negative = builder.icmp_signed("<", at, at.type(0))
                at = builder.select(negative, builder.add(at, size), at)
            offset = builder.add(builder.mul(offset, size), at) if axis else at
        return builder.gep(model.get(builder, fields, "data"), [offset])


class _Typing:
    """numba's typing context, which remembers: inference asks each question many times."""

    _of_operators: ClassVar[dict[Any, Any]] = {}  # these do not depend on a kernel's options

    def __init__(self, context: Any) -> None:
        self._context = context
        self._of_others: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        called = getattr(function, "typing_key", function)
        plain = _are_numbers(arguments[called is operator.getitem :])
        is_operator = plain and getattr(called, "__module__", None) == "_operator"
        known, key = self._of_operators if is_operator else self._of_others, (function, *arguments)
        if key not in known:
            known[key] = self._context.resolve_function_type(function, arguments, keywords)
        return known[key]


def _are_numbers(kinds: Any) -> bool:
    return all(isinstance(kind, types.Number | types.Boolean) for kind in kinds)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(typed_passes.NopythonTypeInference):
    _name = "chronogrid_inference"

    def run_pass(self, state: Any) -> bool:
        context, state.typingctx = state.typingctx, _Typing(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "chronogrid_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        inner = state.flags.no_cpython_wrapper
        state.library = (_Part if inner else _Whole)(
            state.targetctx.codegen(), state.func_id.func_qualname
        )
        state.library.enable_object_caching()
        state.flags.no_compile = inner
        if isinstance(state.pipeline, Shared):
            _name_alike(state)
        super().run_pass(state)
        if inner:  # numba knows a compiled function by its entry point
            state.cr = state.cr._replace(cfunc=object().__dir__)
            state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        else:
            state.reload_init += state.library.loads
        return True


def _name_alike(state: Any) -> None:
    """Give a kernel the same symbol in every process. numba's has numbers that it counts up."""
    context, function = state.targetctx, state.func_id
    mangle, own = context.mangler, f"{function.modname}.{function.func_qualname}"
    kinds = [repr(getattr(argument, "arrays", argument)) for argument in state.args]
    digest = hashlib.sha256(repr(kinds).encode()).hexdigest()[:16]

    def mangler(name: str, arguments: Any, **options: Any) -> Any:
        return (
            mangle(name, (), abi_tags=[digest])
            if name == own
            else mangle(name, arguments, **options)
        )

    state.targetctx = context.subtarget(mangler=mangler)


class Lean(compiler.CompilerBase):
    """For kernels that allocate nothing."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_REPLACED.get(step, step), text)
            for step, text in manager.passes
            if step not in _NEEDLESS
        ]
        manager.finalize()
        return [manager]


def check() -> None:
    """Fail now, not in the midst of compiling, if what is overridden or called here is gone."""
    library = _Whole(cpu_target.target_context.codegen(), "probe")
    for name in ("_final_module", "_linking_libraries", "_finalize_final_module"):
        getattr(library, name)
    for ours in (_Part, _Lower):
        for name in vars(ours).keys() - {"_place"}:
            getattr(ours.__base__, name)


class Shared(Lean):
    """For those that `link_by_name`."""


_REPLACED = {typed_passes.NopythonTypeInference: _Inference, typed_passes.NativeLowering: _Lowering}
# These serve closures, `with`, literals, inlining by numba and arithmetic on whole arrays.
_NEEDLESS = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)
