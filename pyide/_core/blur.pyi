class Blur:
    first: float
