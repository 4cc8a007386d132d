"""The rows, readings and verdicts at some nodes, as they travel to the rank that searches there."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.kernels import kernel
from distlav.meters.sites import Sites, ranges, starts_of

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

    @classmethod
    def join(cls, parts: list[Region]) -> Region:
        if len(parts) == 1:
            return parts[0]
        names = (field.name for field in dataclasses.fields(cls) if field.name != "sites")
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        first_site = starts_of(np.array([len(part.id) for part in parts]))[:-1]
        columns["terms"]["site"] += np.repeat(first_site, [len(part.terms) for part in parts])
        return cls(sites=Sites.concatenate([part.sites for part in parts]), **columns)


class Cutter:
    """Cuts balls out of a region."""

    def __init__(self, region: Region) -> None:
        self.region, self._by_number = region, np.argsort(region.number)
        self._numbers = region.number[self._by_number]
        self._node = self._find(region.sites.node)
        self._first_site = starts_of(region.site_count)
        self._first_term = starts_of(np.bincount(region.terms["site"], minlength=len(region.id)))
        self._place = np.full(len(region.number) + 1, -1)

    def cut(self, numbers: Ints) -> tuple[Ints, Ints, Ints, Mask, np.ndarray]:
        """A ball's nodes; the sites that lie within them, and their entries' places among those
        nodes; which nodes have all their sites; and the terms, branch by branch."""
        nodes, region = self._find(numbers), self.region
        sites, place, whole = _within(
            nodes, self._first_site, region.sites.start, self._node, self._place
        )
        counts = self._first_term[sites + 1] - self._first_term[sites]
        which = ranges(self._first_term[sites], counts)
        order = np.argsort(region.terms["key"][which], stable=True)
        terms = region.terms.take(which[order])
        terms["site"] = np.repeat(np.arange(len(sites)), counts)[order]
        return nodes, sites, place, whole, terms

    def _find(self, numbers: Ints) -> Ints:
        """A node that is not in the region comes after its last."""
        row = np.searchsorted(self._numbers, numbers).clip(max=len(self._numbers) - 1)
        return np.where(self._numbers[row] == numbers, self._by_number[row], len(self._numbers))


@kernel
def _within(
    nodes: Ints, first_site: Ints, start: Ints, node: Ints, place: Ints
) -> tuple[Ints, Ints, Mask]:
    most = 0
    for k, n in enumerate(nodes):
        place[n], most = k, most + start[first_site[n + 1]] - np.int64(start[first_site[n]])
    sites, entries = np.empty(most, np.int64), np.empty(most, np.int64)
    whole, count, filled = np.ones(len(nodes), np.bool_), 0, 0
    for k, n in enumerate(nodes):
        for s in range(first_site[n], first_site[n + 1]):
            inside, length = True, start[s + 1] - np.int64(start[s])
            for e in range(length):
                entries[filled + e] = place[node[start[s] + e]]
                inside &= entries[filled + e] >= 0
            sites[count], whole[k] = s, whole[k] & inside
            count, filled = count + inside, filled + inside * length
    for n in nodes:
        place[n] = -1
    return sites[:count], entries[:filled], whole
