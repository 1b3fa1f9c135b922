"""Models that are integrated step by step. Only `laws` may be imported without numba."""
