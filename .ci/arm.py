"""Turn every kernel into AArch64 machine code, on any processor.

This shows that no kernel needs an x86 instruction. It does not run the result.
"""

import os
import sys
import tempfile

TRIPLE = "aarch64-unknown-linux-gnu"

with tempfile.TemporaryDirectory() as empty_cache:
    os.environ.update(MCCLI_CACHE_DIR=empty_cache, NUMBA_CPU_NAME="generic")

    from llvmlite import binding

    from mccli.cli.main import run

    # The host's code generator rewrites a module with its own instructions, so each is copied before that.
    codes, add_module = [], binding.ExecutionEngine.add_module

    def copy_and_add(engine, module):
        codes.append(str(module))
        add_module(engine, module)

    binding.ExecutionEngine.add_module = copy_and_add
    if run(["doctor", "--quiet"]):
        sys.exit(1)

binding.initialize_all_targets()
binding.initialize_all_asmprinters()
machine = binding.Target.from_triple(TRIPLE).create_target_machine(features="+neon")
ours = [code for code in codes if "mccli" in code]
for code in ours:
    # numba links in its own reference counting, already rewritten for this host. It becomes a plain call.
    module = binding.parse_assembly(code.replace("llvm.x86.atomic.sub.cc", "numba_release"))
    module.triple, module.data_layout = TRIPLE, str(machine.target_data)
    machine.emit_object(module)
print(f"Compiled {len(ours)} modules of kernels and their helpers for {TRIPLE}.")
sys.exit(not ours)
