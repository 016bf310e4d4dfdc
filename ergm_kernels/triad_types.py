"""The sixteen types of triad (Davis and Leinhardt 1972)."""

# The arcs of one triad of each type, in the usual order.
TYPES = {
    "003": "",
    "012": "ab",
    "102": "ab ba",
    "021D": "ba bc",
    "021U": "ab cb",
    "021C": "ab bc",
    "111D": "ab ba cb",
    "111U": "ab ba bc",
    "030T": "ab cb ac",
    "030C": "ab bc ca",
    "201": "ab ba bc cb",
    "120D": "ba bc ac ca",
    "120U": "ab cb ac ca",
    "120C": "ab bc ac ca",
    "210": "ab bc cb ac ca",
    "300": "ab ba bc cb ac ca",
}
BY_NUMBER_OF_TIES = ("003", "102", "201", "300")  # without direction


def set_of(*types: str) -> int:
    return sum(1 << list(TYPES).index(name) for name in types)
