"""Turn every kernel that `mccli doctor` uses into AArch64 machine code, on any processor.

This shows that no kernel needs an x86 instruction. It does not run the result.
"""

import os
import sys
import tempfile

TRIPLE = "aarch64-unknown-linux-gnu"

with tempfile.TemporaryDirectory() as empty_cache:
    os.environ.update(MCCLI_CACHE_DIR=empty_cache, NUMBA_CPU_NAME="generic")

    from llvmlite import binding
    from numba.core.dispatcher import Dispatcher

    from mccli.cli.main import run

    if run(["doctor", "--quiet"]):
        sys.exit(1)
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(TRIPLE).create_target_machine(features="+neon")
    kernels = {
        value
        for name, module in list(sys.modules.items())
        if name.startswith("mccli.kernels.")
        for value in vars(module).values()
        if isinstance(value, Dispatcher) and value.targetoptions.get("nogil")
    }
    codes = [code for kernel in kernels for code in kernel.inspect_llvm().values()]
    for code in codes:
        module = binding.parse_assembly(code)
        module.triple, module.data_layout = TRIPLE, str(machine.target_data)
        machine.emit_object(module)
    print(f"Compiled {len(codes)} versions of {len(kernels)} kernels for {TRIPLE}.")
    sys.exit(not codes)
