import itertools
import re
import tomllib
from argparse import Namespace

import pytest

from ergm_kernels.terms import TERM_KINDS
from pipeline.config.estimnet.keys import Keys
from pipeline.config.estimnet.syntax import is_estimnet_config, parse_config
from pipeline.config.estimnet.translate import read_estimnet_config, translate
from pipeline.errors import InputError
from pipeline.interface.commands import convert
from pipeline.interface.commands.options import config_of
from pipeline.preprocess.formula.terms import parse_terms
from tests.references import ROOT

BASE = "arclistFile = net.txt\nstructParams = {Arc, Reciprocity}\n"
SIMULATION = "numNodes = 30\nstructParams = {Arc = -3}\n"


def two_modes(stems):
    return [f"Bipartite{stem}{mode}" for stem in stems.split() for mode in "AB"]


# ruff: noqa: SIM905
PLAIN = [
    *"Arc Reciprocity Sink Source Isolates TwoPaths InTwoStars OutTwoStars Loop Edge".split(),
    *"TransitiveTriangles CyclicTriangles LoopInteraction TwoStars FourCycles".split(),
    *["ThreePaths", "IsolateEdges", *two_modes("TwoStars ThreeStars Isolates")],
]
WITH_LAMBDA = [
    *(f"AltKTriangles{kind}" for kind in ("", "T", "C", "D", "U")),
    *(f"AltTwoPaths{kind}" for kind in ("", "T", "D", "U", "TD")),
    *["AltInStars", "AltOutStars", "AltStars", "FourCyclesNodePower"],
    *two_modes("AltStars AltKCycles AltK4Cycles FourCyclesNodePower"),
]
ON_ATTRIBUTE = [
    *"Sender Receiver Activity Interaction Matching Mismatching MatchingReciprocity".split(),
    *"MismatchingReciprocity MismatchingTransitiveTriad MismatchingTransitiveTies Diff".split(),
    *"ContinuousSender ContinuousReceiver Sum DiffReciprocity DiffSign DiffDirSR".split(),
    *["DiffDirRS", "JaccardSimilarity", *two_modes("Activity ContinuousActivity TwoPathSum")],
    *two_modes("TwoPathDiff TwoPathMatching TwoPathMismatching ExactlyOneNeighbour"),
    *two_modes("TwoPathExactlyOneNeighbour"),
]
# The names, their list, and then how they are written: to estimate, to simulate, in a model file
# and in a heading.
FORMS = [
    (PLAIN, "structParams", "@", "@ = -1.5", "@", "@"),
    (WITH_LAMBDA, "structParams", "@", "@=-1.5", "@", "@(2)"),
    (WITH_LAMBDA, "structParams", "@(3)", "@ ( 3.0 ) = -1.5", "@(3.0)", "@(3)"),
    (ON_ATTRIBUTE, "attrParams", "@(a)", "@(a = -1.5)", "@(a)", "@_a"),
    (
        two_modes("NodematchAlpha NodematchBeta"),
        *("attrParams", "@(a, .1)", "@(a, 0.1 = -1.5)", "@(a, 0.1)", "@_a(0.1)"),
    ),
    (
        ["GeoDistance", "logGeoDistance"],
        *("dyadicParams", "@(a,b)", "@(a, b) = -1.5", "@(a, b)", "@"),
    ),
    (["EuclideanDistance"], "dyadicParams", "@(a,b,c)", "@(a,b,c) = -1.5", "@(a, b, c)", "@"),
    (
        ["MatchingInteraction", "BinaryPairInteraction"],
        *("attrInteractionParams", "@(a, b)", "@(a, b = -1.5)", "@(a, b)", "@_a_b"),
    ),
]


def translated(text):
    """Whether or not the term table has the effects."""
    keys = Keys(parse_config(text, "config.txt"), "config.txt")
    return translate(keys, keys.effects())


def read(folder, text):
    (folder / "config.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_estimnet_config(folder / "config.txt")


def test_every_effect_is_read_in_both_kinds_of_config():
    assert len({name for names, *_ in FORMS for name in names}) == 89
    for names, group, *forms in FORMS:
        estimated, simulated, terms, headings = ([f.replace("@", n) for n in names] for f in forms)
        for start, items in (("arclistFile = x", estimated), ("numNodes = 9", simulated)):
            config = translated(f"{start} {group} = {{{', '.join(items)}}}")
            assert config.keys["model"]["terms"] == terms
            assert list(config.headings.values()) == headings
        assert config.keys["simulate"]["theta"] == [-1.5] * len(names)


def test_every_effect_is_a_term():
    for names, _, _, _, term, _ in FORMS:
        for name in names:
            (parsed,) = parse_terms(term.replace("@", name), TERM_KINDS[name].networks[0])
            assert parsed.kind.name == name


def test_lists_take_their_programs_order_and_attributes_multiply():
    config = translated(
        "attrInteractionParams = {MatchingInteraction(a, b = 6)} dyadicParams = {GeoDistance(x, y)"
        " = 5} attrParams = {Matching(a = 2, b = 3), BipartiteNodematchBetaA(a, 0 = 4),}"
        " structParams = {Arc = 1} numNodes = 5"
    )
    assert config.keys["simulate"]["theta"] == [1, 2, 3, 4, 5, 6]
    assert list(config.headings.values())[1:4] == [
        "Matching_a",
        "Matching_b",
        "BipartiteNodematchBetaA_a(0)",
    ]


def test_every_setting_reaches_the_model_file():
    config = translated(
        BASE + 'binattrFile = b.txt catattrFile = "my #1 (c).txt" contattrFile = b.txt '
        "setattrFile = s.txt forbidReciprocity = TRUE useConditionalEstimation = true "
        "zoneFile = z.txt useTNTsampler = true samplerSteps = 1 Ssteps = 2 ACA_S = 3 EEsteps = 4 "
        "EEinnerSteps = 5 ACA_EE = 6e-9 compC = 7 outputFileSuffixBase = 16"
    )
    assert config.notes == []
    assert config.keys == {
        "network": {
            "edges": "net.txt",
            "nodes": ["b.txt", "my #1 (c).txt", "s.txt", "z.txt"],
            "id": False,
            "directed": True,
            "delimiter": "space",
        },
        "constraints": {"mutual": False, "snowball": "zone"},
        "model": {"terms": ["Arc", "Reciprocity"]},
        "estimation": {
            "method": "paper",
            "seed": 17,
            "paper": {"sampler": "tnt", "update": "original", "sampler_steps": 1, "s_steps": 2}
            | {"aca_s": 3, "ee_steps": 4, "ee_inner_steps": 5, "aca_ee": 6e-9, "comp_c": 7},
        },
    }
    keys = translated(
        BASE + "allowLoops = true citationERGM = true termFile = t.txt useIFDsampler = true "
        "ifd_K = 1 useBorisenkoUpdate = true learningRate = 2 minTheta = 3"
    ).keys
    assert (keys["network"]["loops"], keys["network"]["nodes"]) == (True, ["t.txt"])
    assert keys["constraints"] == {"citation": "term"}
    assert keys["estimation"]["paper"] == (
        {"sampler": "ifd", "update": "borisenko", "ifd_k": 1, "learning_rate": 2, "min_theta": 3}
    )


def test_a_two_mode_simulation():
    config = translated(
        "isBipartite = true isDirected = false numNodes = 9 numNodesA = 4 burnin = 5 interval = 6"
        " useTNTsampler = true structParams = {Edge = -2}"
    )
    assert config.keys["network"] == {"directed": False, "bipartite": True}
    assert config.keys["simulate"] == {
        "theta": [-2],
        "networks": 1000,
        "nodes": 9,
        "first_mode": 4,
        "burn_in": 11,
        "interval": 6,
    }
    (note,) = config.notes
    assert "useTNTsampler had no effect" in note


@pytest.mark.parametrize(
    ("listed", "terms", "columns"),
    [
        ("Arc, Isolates, Reciprocity", "Arc Isolates Reciprocity", "Arc Reciprocity Isolates"),
        ("Isolates, Reciprocity, Arc", "Isolates Reciprocity Arc", "Arc Isolates Reciprocity"),
        ("Isolates, Reciprocity", "Arc Isolates Reciprocity", "Arc Isolates Reciprocity"),
        ("Isolates} isDirected = false dyadicParams = {", "Edge Isolates", "Edge Isolates"),
    ],
)
def test_ifd_puts_the_intercept_first(listed, terms, columns):
    config = translated(
        f"arclistFile = x useIFDsampler = true attrParams = {{Diff(a)}} structParams = {{{listed}}}"
    )
    assert config.keys["model"]["terms"] == [*terms.split(), "Diff(a)"]
    assert list(config.headings.values()) == [*columns.split(), "Diff_a"]


@pytest.mark.parametrize(
    ("text", "key"),
    [
        *itertools.product([BASE], ["ifd_K", "learningRate", "zoneFile", "simNetFilePrefix"]),
        (BASE + "useBorisenkoUpdate = true", "ACA_EE"),
        (BASE + "computeStats = false", "observedStatsFilePrefix"),
        *itertools.product([SIMULATION], ["numNodesA", "termFile", "ifd_K"]),
    ],
)
def test_a_key_without_effect_is_named(text, key):
    assert f"{key} had no effect" in translated(f"{text} {key} = 1").notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "outputAllSteps = true", "line 3: outputAllSteps is not supported"),
        (SIMULATION + "numArcs = 5", "numArcs is not supported"),
        (SIMULATION + "useIFDsampler = true", "numArcs is missing"),
        (BASE + "attrParams = {Matchng(a)}", "Matchng in attrParams is not supported. Did you"),
        (BASE + "attrParams = {AltInStars(a)}", "AltInStars does not belong in attrParams"),
        (BASE + "EEstep = 5", "unknown key EEstep. Did you mean 'EEsteps'"),
        (BASE + "attrParam = {Sender(a)}", "unknown key attrParam. Did you mean 'attrParams'"),
        (BASE + "ARCLISTFILE = b", "line 3: arclistFile is already set on line 1"),
        (BASE + "burnin = 5", "burnin is for simulation"),
        (SIMULATION + "EEsteps = 5", "EEsteps is for estimation"),
        (SIMULATION + "attrParams = {Sender(a)}", "Sender(a) has no value"),
        (BASE + "EEsteps = 1e6", "EEsteps must be a whole number in digits, not '1e6'"),
        (BASE + "EEsteps = 0", "EEsteps must be above 0"),
        (BASE + "ACA_S = nan", "ACA_S must be a number"),
        (BASE + "ACA_S = 0,1", "line 3: expected a key, but found ','"),
        (BASE + "isDirected = yes", "isDirected must be true or false"),
        (BASE + "isBipartite = true", "isBipartite needs isDirected = false"),
        (BASE + "isDirected = false allowLoops = true", "allowLoops needs a directed network"),
        (BASE + "useIFDsampler = true useTNTsampler = true", "exclude each other"),
        (BASE + "useConditionalEstimation = true", "zoneFile is missing"),
        (BASE + "dzAFilePrefix = old/theta_values", "dzAFilePrefix names theta_values, which"),
        (SIMULATION + "statsFile = result.json", "statsFile names result.json, which"),
        (BASE + "attrParams = {Sender(a) Receiver(a)}", "expected } or a comma after Sender"),
        (BASE + "attrParams = {Sender(a),", "found the end of the file"),
        (BASE + "attrInteractionParams = {MatchingInteraction(a)}", "exactly two attributes"),
        (BASE + "thetaFilePrefix = \x1b[2J", r"found '\x1b[2J'"),
        (BASE + 'binattrFile = "open', "expected a value for binattrFile"),
        ("arclistFile = x structParams = {Matching(a)}", "effects of attributes go in attrParams"),
        ("structParams = {Arc}", "arclistFile is missing"),
        ("structParams = {Arc = 1}", "numNodes is missing"),
        ("arclistFile = x", "there are no effects"),
    ],
)
def test_a_fault_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, text)


@pytest.mark.parametrize("prefix", ["../../up", "/etc/up", r"C:\runs\up", "up"])
def test_a_prefix_is_no_path(prefix):
    config = translated(f"{BASE} thetaFilePrefix = {prefix}")
    assert config.files["theta"] == "up"
    assert len(config.notes) == (prefix != "up")


@pytest.mark.parametrize(
    "saved",
    [
        BASE.replace("\n", "\r\n").encode("utf-16"),
        ("# café\r" + BASE.replace("\n", " # structParams = {\r")).encode("cp1252"),
        BASE.encode("utf-8-sig"),
        'ARCLISTFILE="net.txt"\tstructparams\n=\n{\n  arc,  # the intercept\n  RECIPROCITY\n}',
    ],
)
def test_a_config_is_read_however_it_was_saved(tmp_path, saved):
    assert read(tmp_path, saved) == translated(BASE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_saved_by_notepad_is_a_model_file(tmp_path, encoding):
    path = tmp_path / "model.toml.txt"
    path.write_bytes('[model]\r\nterms = ["Arc", "Matching(région)"]\r\n'.encode(encoding))
    config = config_of(Namespace(model=path, set=[], command="run"))
    assert config.model.terms == ["Arc", "Matching(région)"]


def test_a_model_file_is_not_taken_for_a_config():
    assert not is_estimnet_config('# was: arclistFile = x\n[network]\nedges = "numNodes=5.csv"')


def test_convert_prints_what_the_docs_show(tmp_path, capsys):
    page = (ROOT / "docs" / "estimnetdirected.md").read_text(encoding="utf-8")
    theirs, ours = re.findall(r"(?s)```(?:estimnet|toml)\n(.*?)```", page)
    (tmp_path / "config.txt").write_text(theirs)
    assert convert.main(Namespace(config=tmp_path / "config.txt")) == 0
    assert tomllib.loads(capsys.readouterr().out) == tomllib.loads(ours)
    (tmp_path / "model.toml").write_text(ours)
    with pytest.raises(InputError, match="not an EstimNetDirected config"):
        convert.main(Namespace(config=tmp_path / "model.toml"))
