"""Batches of paths with their stamps and windows, and the loader that checks what users give for them."""
