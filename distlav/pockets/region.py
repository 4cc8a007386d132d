"""The rows, readings and verdicts at some nodes, as they travel to the rank that searches there."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.meters.sites import Sites, starts_of

# A slot's verdict. A condemned one is out because its station or device is faulty.
ABSENT, ACCEPTED, REJECTED, CONDEMNED = range(4)
# A slot's nature. An injection held at zero can turn out not to be; other exact rows cannot.
NOISY, ZERO_INJECTION, EXACT = range(3)

# The grounds for suspecting a rejected meter, which add up to its merit.
OPPOSED, SECONDED, CLUSTERED = 1, 2, 4


@dataclass(frozen=True, eq=False)
class Region:
    """Sites come node by node. Their coefficients are the grid file's."""

    number: Ints  # of each node, in the whole grid
    voltage: Complexes
    node_variance: Floats
    is_conductor: Mask
    site_count: Ints  # of each node
    sites: Sites  # on the nodes' numbers
    id: Ints  # of each site, in the whole grid
    linear: Floats
    rarity: Floats  # −2 log of how much more often than others its kind of meter is bad
    station: Ints  # this and the next eight are (sites, 2)
    device: Ints
    value: Floats
    sigma: Floats
    trace: Floats
    variance: Floats  # of the estimate, by the whole grid
    merit: Floats  # above 0 for a suspect
    verdict: Ints
    nature: Ints
    terms: np.ndarray  # of TERM, site by site
    copies: Ints  # rows of the ids of two slots that have the same reading

    @classmethod
    def join(cls, parts: list[Region]) -> Region:
        if len(parts) == 1:
            return parts[0]
        names = (field.name for field in dataclasses.fields(cls) if field.name != "sites")
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        first_site = starts_of(np.array([len(part.id) for part in parts]))[:-1]
        columns["terms"]["site"] += np.repeat(first_site, [len(part.terms) for part in parts])
        return cls(sites=Sites.concatenate([part.sites for part in parts]), **columns)
