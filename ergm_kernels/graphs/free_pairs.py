"""Which pairs are free to change. The others are frozen, and stay tied or untied.

An arc is free if the roles of its ends allow it and their levels are open to each other. A list of
exceptions reverses what the levels say. So a list of frozen pairs, a list of free ones and a rule
on attributes all take memory in proportion to their own size.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.model import IN, OUT


def keys_of(pairs: np.ndarray) -> np.ndarray:
    return pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1]


def pairs_of(keys: np.ndarray) -> np.ndarray:
    return np.c_[keys >> 32, keys & 0xFFFFFFFF].astype(np.int32)


class FreePairs(NamedTuple):
    """With no levels, only the roles freeze a pair. Without direction, all here is symmetric."""

    levels: np.ndarray = np.zeros(0, np.int32)  # by node
    open_levels: np.ndarray = np.zeros((0, 0), bool)  # by the sender's level and the receiver's
    exceptions: np.ndarray = np.zeros(0, np.int64)  # sender << 32 | receiver, ascending

    @staticmethod
    def of_levels(levels: np.ndarray, open_levels: np.ndarray) -> "FreePairs":
        """Free the pairs of open levels. Levels that are alike in that are merged."""
        present, levels = np.unique(levels, return_inverse=True)
        table = np.asarray(open_levels, bool)[np.ix_(present, present)]
        _, first, merged = np.unique(np.c_[table, table.T], True, True, axis=0)
        table = np.ascontiguousarray(table[np.ix_(first, first)])
        return FreePairs(merged.ravel()[levels].astype(np.int32), table)

    @staticmethod
    def every(n_nodes: int) -> "FreePairs":
        return FreePairs(np.zeros(n_nodes, np.int32), np.ones((1, 1), bool))

    def but_for(self, pairs: np.ndarray, directed: bool) -> "FreePairs":
        """Freeze those of `pairs` that are free, and free the others."""
        keys = keys_of(pairs if directed else np.r_[pairs, pairs[:, ::-1]])
        return self._replace(exceptions=np.setxor1d(self.exceptions, keys))

    def complement(self) -> "FreePairs":
        return self._replace(open_levels=~self.open_levels)

    def intersection(self, other: "FreePairs") -> "FreePairs":
        if not len(self.levels) or not len(other.levels):
            return self if len(self.levels) else other
        size = len(other.open_levels)
        crossed, levels = np.unique(self.levels * np.int64(size) + other.levels, False, True)
        own, others = np.divmod(crossed, size)
        table = self.open_levels[np.ix_(own, own)] & other.open_levels[np.ix_(others, others)]
        both = FreePairs.of_levels(levels, table)
        pairs = pairs_of(keys := np.union1d(self.exceptions, other.exceptions))
        differs = both.holds(pairs) != (self.holds(pairs) & other.holds(pairs))
        return both._replace(exceptions=keys[differs])

    def holds(self, pairs: np.ndarray, roles: np.ndarray | None = None) -> np.ndarray:
        """Whether each arc is free."""
        (senders, receivers), free = pairs.T, np.ones(len(pairs), bool)
        if len(self.levels):
            free = self.open_levels[self.levels[senders], self.levels[receivers]]
        if len(self.exceptions):
            places = np.searchsorted(self.exceptions, keys := keys_of(pairs))
            free ^= self.exceptions.take(places, mode="clip") == keys
        if roles is not None:
            free &= (roles[senders] & OUT > 0) & (roles[receivers] & IN > 0)
        return free

    def freed(self, roles: np.ndarray, groups: np.ndarray, loops: bool) -> np.ndarray:
        """The arcs within groups that are free only as exceptions."""
        i, j = (pairs := pairs_of(self.exceptions)).T
        return pairs[self.holds(pairs, roles) & (groups[i] == groups[j]) & ((i != j) | loops)]

    def cover(self, groups: np.ndarray, directed: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Label the senders and the receivers, so that open levels within a group share a label.

        A node gets -1 if no level is open to it. Unless `directed`, its two labels are the same.
        """
        if not len(self.levels):
            return groups, groups
        from scipy.sparse import coo_array  # slow to import, and the readers need only the keys
        from scipy.sparse.csgraph import connected_components

        size, table = len(self.open_levels), self.open_levels
        senders, receivers = np.nonzero(table if directed else table | table.T)
        links = (np.ones(len(senders)), (senders, receivers + size * directed))
        count, parts = connected_components(coo_array(links, (2 * size, 2 * size)), False)
        parts = parts[[self.levels, self.levels + size * directed]] + groups * np.int64(count)
        labels = np.unique(parts, return_inverse=True)[1].reshape(parts.shape)
        sends, receives = (np.isin(self.levels, ends) for ends in (senders, receivers))
        return np.where(sends, labels[0], -1), np.where(receives, labels[1], -1)

    def partners(
        self, roles: np.ndarray, own: np.ndarray, wanted: np.ndarray, loops: bool, end: int = 0
    ) -> np.ndarray:
        """Count each node's free arcs out (end 0) or in, with nodes of the group that it wants."""
        free = self if len(self.levels) else FreePairs.every(len(roles))
        levels, table = free.levels, free.open_levels.T if end else free.open_levels
        is_partner, counts = roles & (IN, OUT)[end] > 0, np.zeros(len(roles), np.int64)
        for level, is_open in enumerate(table.T):
            sizes = np.bincount(own[is_partner & (levels == level)], minlength=wanted.max() + 1)
            counts += sizes[wanted] * is_open[levels]
        counts -= is_partner & (own == wanted) & table.diagonal()[levels] & (not loops)
        node, other = pairs_of(free.exceptions).T[:: -1 if end else 1]
        counted = is_partner[other] & (own[other] == wanted[node]) & ((node != other) | loops)
        np.add.at(counts, node, counted * np.where(table[levels[node], levels[other]], -1, 1))
        return counts * (roles & (OUT, IN)[end] > 0)
