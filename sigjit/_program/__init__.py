"""FunctionData, a printable multiply-add program, with its builders, schedules and transposition."""
