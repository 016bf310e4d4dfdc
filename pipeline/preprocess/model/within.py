"""What an operator, such as `Form()` or `N()`, leaves on each of its terms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Operator:
    label: str  # in front of the term's own, as statnet names it
    spelled: str  # tells it from any operator with another meaning
