"""Changes to how numba compiles, which rest on its private interfaces. No result changes.

numba makes machine code of every function, and then again as part of each caller. Here an inner
function stays in LLVM's language until a kernel is made of it, which saves a quarter of the time.
"""

from typing import Any

from llvmlite.binding import create_new_module_pass_manager
from numba import _dynfunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

# Without `_nrt`, arrays are reference-counted on every call. Only Python's calls need a wrapper.
INNER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True}
_UNNEEDED = (InlineClosureLikes, NopythonRewrites)  # for comprehensions, and sums of whole arrays


class _InnerCode(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        passes = create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        if self.flags.no_cpython_wrapper:
            # Most of our loops run a few times. Unrolled or vectorised, they only mispredict more.
            self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "ergm_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        state.flags.no_compile = is_inner = state.flags.no_cpython_wrapper
        code = _InnerCode if is_inner else JITCodeLibrary
        state.library = code(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        super().run_pass(state)
        if is_inner:  # numba finds a callee by its entry point, which here has no address
            about, env = state.cr.fndesc, state.cr.env
            entry = _dynfunc.make_function(about.lookup_module(), about.qualname, "", 0, env, ())
            state.targetctx.insert_user_function(entry, about, [state.library])
            state.cr = state.cr._replace(cfunc=entry)
        return True


class Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [
            (_Lowering if step is NativeLowering else step, what)
            for step, what in passes.passes
            if step not in _UNNEEDED
        ]
        passes.finalize()
        return [passes]
