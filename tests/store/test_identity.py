"""Every setting counts in the identity of a folder's work, unless it is listed as harmless."""

import pytest

from pipeline.config.load import Config
from pipeline.config.section import Section
from pipeline.errors import InputError
from pipeline.store import identity
from pipeline.store.identity import HARMLESS, model_identity, require_same, run_identity
from tests.fits import problem_of
from tests.networks import random_arcs, write_model

IDENTITIES = {
    "run": identity.run_identity,
    "simulate": identity.simulation_identity,
    "study": identity.study_identity,
    "gof": identity.gof_identity,
}


def keys_of(section, title=""):
    for key, value in section:
        yield from keys_of(value, f"{title}{key}.") if isinstance(value, Section) else [title + key]


def with_another_value(section, name):
    key, _, rest = name.partition(".")
    value = with_another_value(getattr(section, key), rest) if rest else "another value"
    return section.model_copy(update={key: value})


def and_its_sections(name):
    return {name.rsplit(".", k)[0] for k in range(3)}


@pytest.mark.parametrize("command", IDENTITIES)
def test_each_key_counts_unless_it_is_listed(command):
    of, keys = IDENTITIES[command], list(keys_of(Config()))
    counting = {key for key in keys if of(with_another_value(Config(), key)) != of(Config())}
    assert counting == {key for key in keys if not and_its_sections(key) & HARMLESS[command]}
    assert HARMLESS[command] <= set().union(*map(and_its_sections, keys))


def test_a_key_that_nobody_has_listed_counts():
    class Later(Config):
        added: int = 0

    for of in IDENTITIES.values():
        assert of(Later(added=1)) == of(Config()) | {"added": 1}


def identity_of(model, *changes):
    problem, config = problem_of(model, *changes)
    return run_identity(config) | model_identity(config, problem)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        (["network.loops=true"], "network.loops: was not set, is now True"),
        (["network.directed=false"], "network.directed: was True"),
        (["network.source=2", "network.target=1"], "the network: was"),
        (["network.non_respondents=silent"], "the network: was"),
        (["network.missing=[20]"], "the node attributes: was"),
        (["model.fixed={'Diff(age)'=0.1}"], "model.fixed: was not set"),
        (["constraints.max_out_degree=19"], "constraints.max_out_degree: was not set"),
    ],
)
def test_a_change_of_meaning_is_refused_by_name(tmp_path, changes, named):
    arcs = random_arcs(20)
    silent = {"silent": [int(k == 3) for k in range(20)]}
    model = write_model(tmp_path, ["Diff(age)"], 20, arcs[arcs[:, 0] != 3], silent)
    with pytest.raises(InputError, match=named):
        require_same(tmp_path, identity_of(model), identity_of(model, *changes))


def test_other_ids_count_and_another_spelling_of_the_files_does_not(tmp_path):
    model = write_model(tmp_path, ["Arc"], n_nodes=20)
    before, arcs = identity_of(model), random_arcs(20)
    (tmp_path / "ties.txt").write_text("".join(f"{j} {i}\n" for i, j in arcs))
    keys = (
        "edges=ties.txt",
        "source=2",
        "target=1",
        "header=false",
        "directed=true",
    )
    assert identity_of(model, *(f"network.{key}" for key in keys)) == before

    (tmp_path / "edges.csv").write_text("".join(f"{i + 100},{j + 100}\n" for i, j in arcs))
    (tmp_path / "nodes.csv").write_text("id\n" + "".join(f"{k + 100}\n" for k in range(20)))
    after = identity_of(model)
    assert {key for key in before if before[key] != after[key]} == {"the ids"}
