"""The [network] and [preprocess] sections of the model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from pipeline.config.section import FilePath, Section

Column = Annotated[int, Field(strict=True, ge=1)] | str  # a position from 1, or a name
MissingValues = list[str | float]
Relation = Annotated[int, Field(strict=True, ge=0)] | str  # a number, or a name
Value = bool | int | float | str
Where = dict[str, Value | Annotated[list[Value], Field(min_length=1)]]  # by column
# The doubts about which a file may be taken at its word. docs/input-files.md explains each.
Doubt = Literal["blanks", "codes", "every_row", "merged", "order", "totals", "weights"]

FORBIDDEN = "forbidden"  # the covariate that marks the pairs with one of forbidden_codes
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, eq=False)
class Given:
    """One of Python's objects in the place of a file. A run's record keeps only its name."""

    name: str
    data: Annotated[Any, Field(exclude=True)] = None

    def __str__(self) -> str:
        return self.name


Paths = FilePath | list[FilePath] | dict[str, FilePath]  # one, or one for each network
Tables = FilePath | list[FilePath]


def flattened(sources: Any) -> list[Any]:
    """What stands in lists and dicts, however they are nested."""
    if isinstance(sources, Mapping):
        sources = list(sources.values())
    if isinstance(sources, list | tuple):
        return [source for item in sources for source in flattened(item)]
    return [] if sources is None else [sources]


class Covariate(Section):
    """Where the values on pairs are. A path alone stands for `file`."""

    file: Paths | Given | None = None  # None: the file of ties
    relation: Relation | None = None
    where: Where = Field(default_factory=dict)
    weight: Column | None = None
    symmetric: bool | None = None  # whether a pair that is listed one way counts both ways

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, keys: Any) -> Any:
        return {"file": keys} if isinstance(keys, str | Path | list) else keys

    @model_validator(mode="after")
    def _is_not_the_ties(self) -> Self:
        if self.file is None and not self.chooses:
            raise ValueError("a covariate needs a file, or a relation, where or weight of its own")
        return self

    @model_serializer(mode="wrap")
    def _as_path(self, dump: SerializerFunctionWrapHandler) -> Any:
        keys = {key: value for key, value in dump(self).items() if value not in (None, {})}
        return keys["file"] if list(keys) == ["file"] and isinstance(self.file, Path) else keys

    @property
    def chooses(self) -> bool:
        return self.relation is not None or bool(self.where or self.weight)


class NetworkSettings(Section):
    """Where the network is. The keys from `source` on settle what a file leaves open."""

    edges: Paths | None = None
    nodes: FilePath | list[Tables] | dict[str, Tables] | None = None
    by: str | None = None  # the column that names the wave or the network of each row
    network_attributes: FilePath | Given | None = None  # a table with a row for each network
    directed: bool | None = None  # None: as the file says, or else directed
    bipartite: bool = False
    loops: bool = False
    covariates: dict[str, Covariate] = Field(default_factory=dict)  # by the name edgecov gives
    edges_url: str | None = None
    nodes_url: str | None = None
    missing: MissingValues | dict[str, MissingValues] = Field(default_factory=list)
    strict: bool = False
    min_weight: float | None = Field(default=None, allow_inf_nan=False)
    relation: Relation | None = None
    where: Where = Field(default_factory=dict)
    unobserved: Paths | Given | None = None  # a file of pairs
    non_respondents: str | None = None  # a column of the nodes
    unobserved_codes: MissingValues = Field(default_factory=list)
    no_tie_codes: MissingValues = Field(default_factory=list)
    forbidden_codes: list[float] = Field(default_factory=list)

    source: Column | None = None
    target: Column | Annotated[list[Column], Field(min_length=1)] | None = None
    weight: Column | None = None
    header: bool | None = None  # of the edge list
    layout: Literal["edges", "matrix", "lists", "sif"] | None = None
    unlisted: Literal["keep", "drop", "non_respondents"] | None = None  # alters with no row
    id: Column | Literal[False] | None = None  # false: a row per node, in the network's order
    first_id: Literal[0, 1] | None = None  # of the first row of a node table that has no ids
    lookalikes: Literal["merge", "keep"] | None = None  # ids and levels such as Ann and ann
    accept: list[Doubt] = Field(default_factory=list)
    mode: str | None = None
    node_columns: list[str] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    comments: bool | None = None

    @property
    def node_files(self) -> list[Path]:
        return flattened(self.nodes)

    @property
    def edge_files(self) -> list[Path]:
        return flattened(self.edges)

    @property
    def data_files(self) -> list[Path]:
        sources = [*self.edge_files, *self.node_files, *self._others]
        return list(dict.fromkeys(path for path in sources if isinstance(path, Path)))

    @property
    def has_objects(self) -> bool:
        return any(isinstance(source, Given) for source in self._others)

    @property
    def _others(self) -> list[Path | Given]:
        covariates = [covariate.file for covariate in self.covariates.values()]
        return flattened([covariates, self.unobserved, self.network_attributes])

    @property
    def targets(self) -> list[int | str]:
        if self.target is None:
            return []
        return self.target if isinstance(self.target, list) else [self.target]

    @model_validator(mode="before")
    @classmethod
    def _two_modes_are_undirected(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("bipartite") is True:
            return {**keys, "directed": keys.get("directed") or False}
        return keys

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.bipartite and self.directed:
            raise ValueError("a two-mode network is undirected: set directed = false")
        if self.loops and self.directed is False:
            raise ValueError("loops = true needs a directed network")
        if self.mode is not None and not self.bipartite:
            raise ValueError("mode needs bipartite = true")
        for one, other in combinations(("unobserved_codes", "no_tie_codes", "forbidden_codes"), 2):
            if both := set(getattr(self, one)) & set(getattr(self, other)):
                raise ValueError(f"{both.pop()!r} is in both {one} and {other}")
        if self.forbidden_codes and FORBIDDEN in self.covariates:
            raise ValueError(f"forbidden_codes needs the name {FORBIDDEN}: rename that covariate")
        if self.edges_url and len(self.edge_files) != 1:
            raise ValueError("edges_url needs edges, the one file to save it as")
        if self.nodes_url and len(self.node_files) != 1:
            raise ValueError("nodes_url needs nodes, the one file to save it as")
        return self

    @field_validator("edges_url", "nodes_url")
    @classmethod
    def _is_web_address(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("http://", "https://")):
            raise ValueError("the address must start with https:// or http://")
        return url

    @field_validator("encoding")
    @classmethod
    def _is_text_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f'{name!r} is not an encoding such as "utf-8" or "cp1250"') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, name: str | None) -> str | None:
        if name is None:
            return None
        mark = _DELIMITERS.get(name.lower(), name)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
            raise ValueError('write one character, such as "," or ";", or "tab" or "space"')
        return mark


class PreprocessSettings(Section):
    # Nodes with an in- or out-degree above it are dropped.
    max_degree: int | None = Field(default=None, ge=1)
