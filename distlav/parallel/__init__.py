"""The ranks of a job, each one's shard of the areas, and the exchange between them."""
