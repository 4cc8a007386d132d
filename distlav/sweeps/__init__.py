"""The stochastic prox-linear update, in graph-coloured mini-batches."""
