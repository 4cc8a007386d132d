"""The search for the best explanation of one suspect spot, on the few buses around it."""
