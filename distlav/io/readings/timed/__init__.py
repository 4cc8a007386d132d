"""Sort readings that have times into snapshots, on disk."""
