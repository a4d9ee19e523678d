"""From a model's graph to the programs that the core runs."""
