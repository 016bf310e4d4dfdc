"""R's .rds and .RData: statnet's and igraph's networks, matrices and data frames."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.config.expressions import unquoted
from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.read.formats.graphs import Graph, by_name, from_graph, single_values
from pipeline.preprocess.read.formats.r_objects import RFile, RObject, saved_objects
from pipeline.preprocess.read.formats.sheets import choose_table, frame_table
from pipeline.preprocess.read.formats.sparse import from_sparse
from pipeline.preprocess.read.ids import as_ids, check_declared_size
from pipeline.preprocess.read.meaning.relations import choose_relation, refuse_times
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.table import Expected, Table, fold
from pipeline.preprocess.read.values import as_number, is_number, spell

_SPARSE = {f"{values}{shape}{order}Matrix" for values in "dln" for shape in "gst" for order in "CT"}
_STATNET_OWN = ("n", "mnext", "directed", "hyper", "loops", "multiple", "bipartite")


def read_r_network(path: Path | RFile, settings: NetworkSettings) -> EdgeTable | None:
    """Read a network, or return None for a data frame or a dense matrix, which are tables."""
    with _reading(path):
        objects = dict(_objects(_saved(path, settings)))
        tables = {fold(title) for title, obj in objects.items() if _is_table(obj)}
        networks = {title: obj for title, obj in objects.items() if not _is_table(obj)}
        if not networks or fold(str(settings.relation)) in tables:
            return None
        titles = list(networks)
        alone = titles == [""]  # then the relation may be an attribute of its ties
        title = titles[0 if alone else choose_relation(path, titles, settings)]
        obj = networks[title]
        if "network" in obj.classes:
            edges = _statnet(obj, str(path), settings)
        elif "igraph" in obj.classes:
            edges = _igraph(obj, str(path), settings)
        else:
            edges = _sparse(obj, str(path), settings)
        return replace(edges, relation=title or None)


def r_list(file: RFile, relation: object) -> list[tuple[str, RFile]] | None:
    """The named networks of the list that is all the file holds, or that `relation` names."""
    with _reading(file):
        held = {title: obj for title, obj in file.objects.items() if any(_objects({title: obj}))}
        if relation is not None and list(held) != [""]:
            held = {title: obj for title, obj in held.items() if fold(title) == fold(str(relation))}
        elif relation is not None:  # it chooses an element
            return None
        if len(held) != 1 or _holds_ties(whole := next(iter(held.values()))):
            return None
        items = whole.items()
        if not all(map(_holds_ties, items)) or len(set(map(_form, items))) > 1:
            return None
        names = whole.attribute("names") or [""] * len(items)
        return [(n, RFile(file.name, {"": obj})) for n, obj in zip(names, items, strict=True)]


def _form(obj: RObject) -> tuple[object, ...]:
    """What the networks of a list share, unlike a data set's ties, nodes and covariates."""
    return _is_table(obj), *(obj.attribute("names") if "data.frame" in obj.classes else ())


def r_table(path: Path | RFile, settings: NetworkSettings, expected: Expected) -> Table:
    with _reading(path):
        saved = saved_objects(path) if expected.of_nodes else _saved(path, settings)
        objects = {title: obj for title, obj in _objects(saved) if _is_table(obj)}
        # Beside the matrices of its ties, a data set may keep each attribute as a vector.
        if expected.of_nodes and not any("data.frame" in obj.classes for obj in objects.values()):
            vectors = {title: obj for title, obj in saved.items() if title not in objects}
            if table := _of_vectors(vectors, str(path)):
                return table
        if not objects:
            raise InputError(
                f"{path} holds no data frame or matrix. As network.edges, it may also hold a "
                "network of statnet or igraph."
            )
        tables = {title: _table(obj, str(path)) for title, obj in objects.items()}
    heads = {title: [table.header or []] for title, table in tables.items()}
    title, relation = choose_table(path, heads, "tables", settings, expected)
    return replace(tables[title], relation=relation)


def _saved(path: Path | RFile, settings: NetworkSettings) -> dict[str, RObject]:
    """A file's objects. For a relation `net %n% name`, only what that network keeps as `name`.

    If it keeps no such thing, an object of that name will do.
    """
    saved, (title, mark, name) = saved_objects(path), str(settings.relation).partition("%n%")
    if not mark:
        return saved
    objects, name = dict(_objects(saved)), unquoted(name)
    if networks := [key for key, obj in objects.items() if not _is_table(obj)]:
        own = settings.model_copy(update={"relation": title.strip() or None})
        owner = objects[networks[choose_relation(path, networks, own) if networks[1:] else 0]]
        objects |= _objects(owner.named()["gal"].named()) if "network" in owner.classes else {}
    if name not in objects:
        raise InputError(
            f"{path} holds no matrix or network called {name}.{did_you_mean(name, objects)} Save "
            "it there, or name its file in network.covariates."
        )
    return {str(settings.relation): objects[name]}


@contextmanager
def _reading(path: Path | RFile) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path} holds an object that is not what its class says: {error!r}. In R, build "
            "and save it again, or export the data as CSV."
        ) from None


def _is_table(obj: RObject) -> bool:
    return "data.frame" in obj.classes or (obj.kind != "VEC" and len(obj.attribute("dim")) == 2)


def _holds_ties(obj: RObject) -> bool:
    return _is_table(obj) or bool({"network", "igraph", *_SPARSE} & set(obj.classes))


def _objects(objects: dict[str, RObject], depth: int = 0) -> Iterator[tuple[str, RObject]]:
    """Yield the objects that can hold ties or nodes. Waves and relations often come in a list."""
    for title, obj in objects.items():
        if _holds_ties(obj):
            yield title, obj
        elif depth < 2 and obj.classes in ([], ["list"], ["network.list"]):
            names = obj.attribute("names") or [""] * len(obj.items())
            keys = (f"{title}${n}" if n else f"{title}[[{k}]]" for k, n in enumerate(names, 1))
            inner = zip((key.removeprefix("$") for key in keys), obj.items(), strict=False)
            yield from _objects(dict(inner), depth + 1)


def _statnet(obj: RObject, name: str, settings: NetworkSettings) -> EdgeTable:
    parts = obj.named()
    about = {key: value.value() for key, value in parts["gal"].named().items()}
    if about.get("hyper"):
        raise InputError(f"{name} holds a hypergraph, which is not read.")
    if "combined_networks" in obj.classes:
        raise InputError(
            f"{name} holds networks that Networks() or NetSeries() has joined. In R, save their "
            "list instead."
        )
    if "networkDynamic" in obj.classes:
        refuse_times(name, settings)
    ties = [tie.named() for tie in parts["mel"].items() if tie.kind == "VEC"]  # not deleted ones
    nodes = parts["val"].items()
    of_nodes = by_name(list(map(_record, nodes)))
    of_ties = by_name([_record(tie["atl"]) for tie in ties])
    of_nodes.pop("na", None)
    missing = np.array([value == 1 for value in of_ties.pop("na", [])], bool)
    size = len(nodes)
    ends = _positions([(tie["outl"].value(), tie["inl"].value()) for tie in ties], 1, size)
    graph = Graph(
        name, list(range(1, size + 1)), ends, bool(about["directed"]), of_nodes, of_ties, True
    )
    n_first_mode = int(about.get("bipartite") or 0)
    # A missing value is a truth value too, so take each attribute's type from one that is known.
    known = {k: v for node in nodes for k, v in node.named().items() if spell(v.value())}
    edges = replace(
        from_graph(graph, settings),
        n_first_mode=n_first_mode,
        of_statnet=True,
        about=single_values({k: v for k, v in about.items() if k not in _STATNET_OWN}),
        value_labels={key: one.value_labels() for key, one in known.items()},
        level_orders={key: _order_of_digits(values) for key, values in of_nodes.items()},
    )
    if not missing.any():
        return edges
    weights = 1 if edges.weights is None else edges.weights
    return replace(edges, weights=np.where(missing, UNOBSERVED, weights))


def _order_of_digits(values: list) -> list[str]:
    """The levels of text that spells numbers, which R sorts as text: 10 comes before 9."""
    texts = {value for value in values if isinstance(value, str) and value.strip()}
    return [spell(as_number(text)) for text in sorted(texts)] if all(map(is_number, texts)) else []


def _record(obj: RObject) -> dict[str, object]:
    return {key: value.value() for key, value in obj.named().items()}


def _positions(pairs: object, first: int, size: int) -> np.ndarray:
    ends = np.array(pairs, float).reshape(-1, 2) - first
    if not ((ends >= 0) & (ends < size)).all():
        raise ValueError("a tie has an end that is no node")
    return ends.astype(np.int32)


def _igraph(obj: RObject, name: str, settings: NetworkSettings) -> EdgeTable:
    count, directed, sources, targets, *_ = parts = obj.items()
    check_declared_size(size := int(count.value()), name)
    ends = _positions(np.column_stack([sources.numbers(), targets.numbers()]), 0, size)
    of_nodes, of_ties = (
        {key: values for key, part in held.named().items() if len(values := part.values()) == rows}
        for held, rows in zip(parts[8].items()[2:4], (size, len(ends)), strict=True)
    )
    nodes = list(range(1, size + 1))
    graph = Graph(name, nodes, ends, bool(directed.value()), of_nodes, of_ties, numbered=True)
    return replace(from_graph(graph, settings), about=single_values(_record(parts[8].items()[1])))


def _sparse(obj: RObject, name: str, settings: NetworkSettings) -> EdgeTable:
    from scipy.sparse import coo_array

    slots = obj.attributes
    rows = slots["i"].numbers().astype(np.int64)
    if "j" in slots:
        columns = slots["j"].numbers().astype(np.int64)
    else:
        columns = np.searchsorted(slots["p"].numbers(), np.arange(len(rows)), "right") - 1
    if symmetric := obj.classes[0][1] == "s":
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    values = slots["x"].numbers() if "x" in slots else np.ones(len(rows))
    matrix = coo_array((values, (rows, columns)), tuple(map(int, obj.attribute("Dim"))))
    edges = from_sparse(matrix, settings, name, 1, symmetric)
    own, other = (side.values() for side in slots["Dimnames"].items())
    if not edges.n_first_mode and own and other and own != other:
        raise InputError(f"{name}: the matrix's rows and columns are not named alike.")
    labels = own + other if edges.n_first_mode else own or other
    if len(set(labels) - {None, ""}) != len(edges.ids):
        return edges
    return replace(edges, ids=as_ids(labels), other_ids=edges.ids, unlabelled=False)


def _table(obj: RObject, name: str) -> Table:
    if "data.frame" not in obj.classes:
        return _matrix(obj, name)
    labels = obj.attribute("row.names")
    # R writes the row names 1 to n as NA and n.
    counted = len(labels) == 2 and not spell(labels[0])
    size = abs(int(labels[1])) if counted else len(labels)
    columns = {k: (part, v) for k, part in obj.named().items() if len(v := part.values()) == size}
    index = None if not columns else range(1, size + 1) if counted else labels
    frame = pd.DataFrame({key: values for key, (_, values) in columns.items()}, index, dtype=object)
    table = frame_table(frame, name)
    for column, (part, values) in enumerate(columns.values(), 1):
        if value_labels := part.value_labels():
            table.value_labels[column] = value_labels
        if "ordered" in part.classes:
            table.level_orders[column] = list(map(spell, part.attribute("levels")))
        elif part.kind == "STR" and (order := _order_of_digits(values)):
            table.level_orders[column] = order
    return table


def _matrix(obj: RObject, name: str) -> Table:
    n_rows, n_columns = map(int, obj.attribute("dim"))
    cells = np.array(obj.values(), object if obj.kind == "STR" else float)
    cells = cells.reshape(n_columns, n_rows).T
    names = obj.attributes.get("dimnames")
    rows, columns = [side.values() for side in names.items()] if names else ([], [])
    if n_rows == n_columns:
        rows, columns = rows or columns, columns or rows
    unlabelled = not (rows or columns)
    if not columns:
        lists_ties = n_columns == 2 < n_rows and not rows
        columns = ["from", "to"] if lists_ties else [*range(1, n_columns + 1)]
    frame = pd.DataFrame(cells, rows or range(1, n_rows + 1), columns)
    return replace(frame_table(frame, name), unlabelled=unlabelled)


def _of_vectors(objects: dict[str, RObject], name: str) -> Table | None:
    """Join the attributes that are saved as a vector each, by their names or else in order."""
    columns = {
        title or Path(name).stem: pd.Series(obj.values(), obj.attribute("names") or None, object)
        for title, obj in objects.items()
        if obj.kind in ("LGL", "INT", "REAL", "STR") and len(obj.node.value) > 1
    }
    named = {k: v for k, v in columns.items() if not isinstance(v.index, pd.RangeIndex)}
    if named and all(column.index.is_unique for column in named.values()):
        return frame_table(pd.DataFrame(named).rename_axis("vertex.names"), name)
    if not named and len(set(map(len, columns.values()))) == 1:
        return frame_table(pd.DataFrame(columns).rename(lambda row: row + 1), name)
    return None
