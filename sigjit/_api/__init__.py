"""The public functions. Each names a row of `operations`, and `dispatch` checks, plans and runs the call."""
