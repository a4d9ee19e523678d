"""Figures of results, which users reach through the `plot` methods of those results.

Matplotlib, the extra `plot`, is imported only when one is drawn.
"""
