"""Programs to LLVM IR text, to object code, to loaded functions. Only `llvm` imports llvmlite."""
