"""The calls of compare.py, as text. They may use sigjit's public names, those of `inputs`, and their own module's."""
