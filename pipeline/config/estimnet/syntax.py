"""The syntax of a config: `key = value` pairs, four of whose values are lists of effects."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.errors import InputError

# In the order of the output's columns.
EFFECT_LISTS = ("structParams", "attrParams", "dyadicParams", "attrInteractionParams")

_TOKEN = re.compile(r'#.*|"(?P<quoted>[^"\n]*)"|(?P<mark>[=,(){}"])|(?P<word>[^\s=,(){}#]+)')
_WITH_LAMBDA = re.compile("alt|nodepower", re.IGNORECASE)
_WITH_EXPONENT = re.compile("nodematch", re.IGNORECASE)
_DEFAULT_LAMBDA = 2.0


@dataclass(frozen=True)
class Effect:
    name: str
    group: str  # one of EFFECT_LISTS
    attributes: tuple[str, ...] = ()
    number: float | None = None  # λ or an exponent, where one was written
    value: float | None = None  # the parameter, in a simulation's config

    @property
    def term(self) -> str:
        """The effect as a model file writes it."""
        inside = [f'"{a}"' if re.search(r"[=,()]", a) else a for a in self.attributes]
        inside += [] if self.number is None else [repr(self.number)]
        return f"{self.name}({', '.join(inside)})" if inside else self.name

    @property
    def heading(self) -> str:
        """The heading of the effect's column in EstimNetDirected's output."""
        named = () if self.group == "dyadicParams" else self.attributes
        number = self.number
        if number is None and self.group == "structParams" and _WITH_LAMBDA.search(self.name):
            number = _DEFAULT_LAMBDA
        return "_".join([self.name, *named]) + ("" if number is None else f"({number:g})")


class Entry(NamedTuple):
    key: str  # as typed
    line: int
    text: str  # empty for a list
    effects: tuple[Effect, ...] = ()


class _Token(NamedTuple):
    text: str
    line: int
    is_mark: bool


def is_estimnet_config(text: str) -> bool:
    """Whether the text has no [sections], and has keys that a model file lacks."""
    keys = "|".join([*EFFECT_LISTS, "arclistFile", "numNodes"])
    bare = re.sub("#.*", "", text)
    return not re.search(r"(?m)^\s*\[", bare) and bool(re.search(rf"(?i)\b({keys})\s*=", bare))


def parse_config(text: str, source: str) -> list[Entry]:
    """The entries in the order written. Errors name `source`."""
    return list(_Parser(text, source).entries())


def finite_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self._source, self._line = source, 1
        self._ahead = [
            _Token(match[match.lastgroup], number, match.lastgroup == "mark")
            for number, line in enumerate(text.split("\n"), 1)
            for match in _TOKEN.finditer(line)
            if match.lastgroup
        ][::-1]

    def entries(self) -> Iterator[Entry]:
        groups = {name.casefold(): name for name in EFFECT_LISTS}
        while self._ahead:
            key, line = self._word("a key"), self._line
            self._expect("=", f"after {key}")
            if group := groups.get(key.casefold()):
                yield Entry(key, line, "", tuple(self._effects(group)))
            elif self._accept("{"):  # a misspelt list, which the caller names
                yield Entry(key, line, "")
                while self._ahead and not self._accept("}"):
                    self._ahead.pop()
            else:
                yield Entry(key, line, self._word(f"a value for {key}"))

    def _effects(self, group: str) -> Iterator[Effect]:
        self._expect("{", f"after {group} =")
        while not self._accept("}"):
            name = self._word(f"an effect, or the }} that ends {group}")
            if group == "structParams":
                yield self._structural(name)
            elif group == "attrParams":
                yield from self._by_attribute(name)
            else:
                yield self._on_several_attributes(name, group)
            if not self._accept(","):
                self._expect("}", f"or a comma after {name}")
                return

    def _structural(self, name: str) -> Effect:
        number = None
        if self._accept("("):
            number = self._number(f"λ for {name} (effects of attributes go in attrParams)")
            self._expect(")", f"after the λ of {name}")
        return Effect(name, "structParams", (), number, self._value(name))

    def _by_attribute(self, name: str) -> Iterator[Effect]:
        """Read an effect for each attribute in the brackets: `Matching(a, b)` is two."""
        self._expect("(", f"and attributes after {name}")
        while True:
            attribute, exponent = self._word(f"an attribute for {name}"), None
            if _WITH_EXPONENT.search(name):
                self._expect(",", f"and an exponent after {name}({attribute}")
                exponent = self._number(f"an exponent for {name}")
            yield Effect(name, "attrParams", (attribute,), exponent, self._value(name))
            if self._ends_attributes(name):
                return

    def _on_several_attributes(self, name: str, group: str) -> Effect:
        """Read one effect. Its parameter follows the brackets if it is dyadic, else is inside."""
        self._expect("(", f"and attributes after {name}")
        attributes, value = [], None
        while True:
            attributes.append(self._word(f"an attribute for {name}"))
            if group != "dyadicParams" and len(attributes) == 2:
                value = self._value(name)
            if self._ends_attributes(name):
                break
        if group == "dyadicParams":
            value = self._value(name)
        elif len(attributes) != 2:
            raise self._fault(f"{name} in {group} needs exactly two attributes.")
        return Effect(name, group, tuple(attributes), None, value)

    def _ends_attributes(self, name: str) -> bool:
        if self._accept(","):
            return self._accept(")")
        self._expect(")", f"or a comma after an attribute of {name}")
        return True

    def _value(self, name: str) -> float | None:
        return self._number(f"a parameter for {name}") if self._accept("=") else None

    def _number(self, wanted: str) -> float:
        if not self._ahead or (number := finite_number(self._ahead[-1].text)) is None:
            raise self._unexpected(f"a number as {wanted}")
        self._take()
        return number

    def _word(self, wanted: str) -> str:
        if not self._ahead or self._ahead[-1].is_mark or not self._ahead[-1].text.isprintable():
            raise self._unexpected(wanted)
        return self._take()

    def _accept(self, mark: str) -> bool:
        found = bool(self._ahead) and self._ahead[-1].is_mark and self._ahead[-1].text == mark
        return found and bool(self._take())

    def _expect(self, mark: str, where: str) -> None:
        if not self._accept(mark):
            raise self._unexpected(f"{mark} {where}")

    def _take(self) -> str:
        text, self._line, _ = self._ahead.pop()
        return text

    def _unexpected(self, wanted: str) -> InputError:
        found = repr(self._take()[:80]) if self._ahead else "the end of the file"
        return self._fault(f"expected {wanted}, but found {found}.")

    def _fault(self, problem: str) -> InputError:
        return InputError(f"{self._source}, line {self._line}: {problem}")
