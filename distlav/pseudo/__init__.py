"""Pseudo-measurements: a second, plain fit of the buses that the meters leave unobservable."""
