from .arithmetic_baseline import *  # noqa: F403
