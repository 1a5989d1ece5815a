"""The public signatures and docstrings. Each checks its arguments, and forwards."""
