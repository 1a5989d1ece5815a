"""FunctionData, a printable multiply-add program, with its builders, its adjoint, schedules and tiling."""
