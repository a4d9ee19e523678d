"""The compiled core. It runs without the GIL and imports nothing else from pyide."""
