"""Solving a model, and reading its solution."""
