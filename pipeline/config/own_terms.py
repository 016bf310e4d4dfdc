"""What a user adds to the formula's vocabulary: terms, and names for values."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, model_serializer, model_validator

from pipeline.config.expressions import Constant, ExpressionError, deparsed, parse_expression
from pipeline.config.formula import MAX_CHARACTERS
from pipeline.config.section import FilePath, Section

Degrees = Literal["degree", "idegree", "odegree", "b1degree", "b2degree"]
Partners = Literal["esp", "dsp", "nsp", "b1dsp", "b2dsp"]


class OwnTerm(Section):
    """A sum of a function of each node's degree, of shared partners, or of a tie's two ends."""

    of: Literal[Degrees, Partners, "pair"]
    value: str | Callable[..., Any] | None = None  # one of R's expressions, or a Python function
    file: FilePath | None = None  # of Python, with a function that has the term's name

    @model_validator(mode="after")
    def _has_one_function(self) -> Self:
        if self.value is not None and self.file is not None:
            raise ValueError("give a value or a file, not both")
        if isinstance(self.value, str):
            try:
                parse_expression(self.value)
            except ExpressionError as error:
                raise ValueError(f"cannot read its value: {error}") from None
        return self

    @model_serializer
    def _without_code(self) -> dict[str, str]:
        """Nothing that is stored names code, so that opening a run folder never runs any."""
        return {"of": self.of} | ({"value": self.value} if isinstance(self.value, str) else {})


def as_in_r(value: Any) -> str:
    """Spell a number, a truth value, text, a list of these, or a matrix as a list of its rows."""
    if isinstance(value, list):
        is_matrix = any(isinstance(item, list) for item in value)
        return f"{'rbind' if is_matrix else 'c'}({','.join(map(as_in_r, value))})"
    if not isinstance(value, bool | int | float | str):
        raise ValueError("a variable is a number, true, false, text, or a list of these")
    text = deparsed(Constant(value))
    return f"({text})" if text.startswith("-") else text


def _checked_variable(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if len(as_in_r(value)) > MAX_CHARACTERS:
        raise ValueError(f"a variable may have {MAX_CHARACTERS:,} characters, as a formula may")
    return value


def _checked_term_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w*", name):
        raise ValueError("a term's name is of letters, digits and _, and starts with a letter")
    return name


Variable = Annotated[Any, AfterValidator(_checked_variable)]
TermName = Annotated[str, AfterValidator(_checked_term_name)]
