"""The public functions: each checks its input once, gets a plan and runs it."""
