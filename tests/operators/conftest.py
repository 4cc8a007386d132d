"""Jobs of several ranks in this process, and folders to run them on."""

import pytest

from distlav import join
from distlav.scaling.projection import _unlock_cached_properties
from distlav.scaling.rehearsal import Network, Rehearsal


@pytest.fixture
def on_ranks():
    """Join with one list of folders for each rank, and return all areas' results."""
    _unlock_cached_properties()

    def run(named, *arguments, **settings):
        job = Rehearsal(len(named), Network(0, 1e9))
        parts = job.run(lambda world: join(named[world.rank], *arguments, comm=world, **settings))
        return {name: result for part in parts for name, result in part.items()}

    return run
