"""Jobs of several ranks in this process."""

import pytest

from distlav import join
from distlav.scaling.projection import _unlock_cached_properties
from distlav.scaling.rehearsal import Network, Rehearsal


@pytest.fixture
def in_threads():
    """Run a collective program on so many ranks, and return each one's answer."""
    _unlock_cached_properties()
    return lambda ranks, program: Rehearsal(ranks, Network(0, 1e9)).run(program)


@pytest.fixture
def on_ranks(in_threads):
    """Join with one list of folders for each rank, and return all areas' results."""

    def run(named, *arguments, **settings):
        def program(world):
            return join(named[world.rank], *arguments, comm=world, **settings)

        return {name: r for part in in_threads(len(named), program) for name, r in part.items()}

    return run
