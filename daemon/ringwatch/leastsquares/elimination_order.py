"""The order of elimination: nested dissection of the unknowns into small dense fronts."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ringwatch.leastsquares.arrays import Flags, Indices

# Below this many unknowns, dense LAPACK costs less than further bookkeeping in Python.
_LEAF = 96
_UNDIVIDED = 200


@dataclass(frozen=True)
class Front:
    """Unknowns eliminated together, and the later ones (the border) to which they are tied."""

    columns: Indices  # the pivots, then the border
    pivots: int
    rows: Indices  # the observations that enter here
    children: tuple[tuple[int, Indices], ...]  # each child, and where its border is in `columns`


@dataclass(frozen=True)
class Tree:
    fronts: tuple[Front, ...]  # children before parents
    front_of: Indices  # where each unknown is a pivot

    def first_fronts(self, matrix: csr_array) -> Indices:
        return _first_fronts(matrix, self.front_of)


def plan_elimination(design: csr_array) -> Tree:
    """Depends only on where `design` stores entries."""
    unknowns = design.shape[1]
    if unknowns <= _UNDIVIDED:
        groups = [np.arange(unknowns)]
    else:
        pattern = csr_array((np.ones(design.nnz), design.indices, design.indptr), design.shape)
        groups = _dissect(csr_array(pattern.T @ pattern))
    front_of = np.empty(unknowns, np.intp)
    for index, group in enumerate(groups):
        front_of[group] = index
    entering = group_by(_first_fronts(design, front_of), len(groups))

    fronts: list[Front] = []
    waiting: list[list[tuple[int, Indices]]] = [[] for _ in groups]
    place = np.empty(unknowns, np.intp)
    for index, (group, rows) in enumerate(zip(groups, entering, strict=True)):
        own = design.indices[entries_of(design, rows)[1]]
        touched = np.unique(np.concatenate([own, *(border for _, border in waiting[index])]))
        border = touched[front_of[touched] != index]
        columns = np.concatenate([group, border])
        place[columns] = np.arange(len(columns))
        children = tuple((child, place[shared]) for child, shared in waiting[index])
        fronts.append(Front(columns, len(group), rows, children))
        if len(border):
            waiting[front_of[border].min()].append((index, border))
    return Tree(tuple(fronts), front_of)


def group_by(labels: Indices, count: int) -> list[Indices]:
    """For each label below `count`, the positions that carry it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


def entries_of(matrix: csr_array, rows: Indices) -> tuple[Indices, Indices]:
    """For each entry stored in `rows`: which of them it is in, and its place in `matrix.data`."""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    which = np.repeat(np.arange(len(rows)), counts)
    return which, np.arange(len(which)) + (starts - np.cumsum(counts) + counts)[which]


def _first_fronts(matrix: csr_array, front_of: Indices) -> Indices:
    """For each row, the earliest front that eliminates one of its unknowns."""
    first = np.zeros(matrix.shape[0], np.intp)
    filled = np.diff(matrix.indptr) > 0
    first[filled] = np.minimum.reduceat(front_of[matrix.indices], matrix.indptr[:-1][filled])
    return first


def _dissect(graph: csr_array) -> list[Indices]:
    """Groups of unknowns, each separator after the parts that it separates."""
    from scipy.sparse.csgraph import connected_components  # 10 MB that a small ring never needs

    groups: list[Indices] = []
    pending = [(np.arange(graph.shape[0]), graph)]
    while pending:
        nodes, graph = pending.pop()
        count, labels = connected_components(graph, connection="strong")
        crumbs: list[Indices] = []
        for part in group_by(labels.astype(np.intp), count):
            if len(part) <= _LEAF:
                crumbs.append(nodes[part])
                continue
            piece = graph if count == 1 else graph[part][:, part]
            cut = _separator(piece)
            groups.append(nodes[part[cut]])
            if not cut.all():
                pending.append((nodes[part[~cut]], piece[~cut][:, ~cut]))
        groups += _bundle(crumbs)
    return groups[::-1]


def _bundle(crumbs: list[Indices]) -> list[Indices]:
    """Join tiny parts, such as the detail points round one station, into leaves."""
    leaves: list[Indices] = []
    for crumb in crumbs:
        if leaves and len(leaves[-1]) + len(crumb) <= _LEAF // 2:
            leaves[-1] = np.concatenate([leaves[-1], crumb])
        else:
            leaves.append(crumb)
    return leaves


def _separator(graph: csr_array) -> Flags:
    """The best level of a breadth-first search from a far end (George and Liu, 1978)."""
    from scipy.sparse.csgraph import dijkstra

    degree = np.diff(graph.indptr)
    level = np.zeros(len(degree), np.intp)
    for _ in range(2):  # never from a hub, which has everything on its first level
        farthest = np.flatnonzero(level == level.max())
        start = farthest[degree[farthest].argmin()]
        level = dijkstra(graph, indices=[start], unweighted=True)[0].astype(np.intp)
    depth = level.max()
    if depth < 2:
        return np.ones(len(level), bool)
    leads_on = np.maximum.reduceat(level[graph.indices], graph.indptr[:-1]) > level
    width = np.bincount(level[leads_on])[1:depth]
    beyond = len(level) - np.cumsum(np.bincount(level))[1:depth]
    smaller_part = np.minimum(beyond, len(level) - beyond - width)
    return np.asarray(leads_on & (level == 1 + np.argmin(width / smaller_part)))
