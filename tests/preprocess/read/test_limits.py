"""Input past a stated limit is refused in a short message, and text is decoded as it was saved."""

import gzip
import io
import struct
import tracemalloc

import pandas as pd
import pyreadstat
import pytest

from pipeline.config.load import load_config
from pipeline.config.section import parse_duration
from pipeline.config.text import decode
from pipeline.errors import MAX_MESSAGE, InputError
from pipeline.preprocess.read import source
from tests.preprocess.read.files import pairs, read, save, workbook

DEEP = 10_000


@pytest.mark.parametrize(
    "text",
    [
        f"<graphml><graph>{'<node><graph>' * DEEP}{'</graph></node>' * DEEP}</graph></graphml>",
        f"<gexf><graph>{'<node>' * DEEP}{'</node>' * DEEP}</graph></gexf>",
        f'{{"links": {"[" * DEEP}{"]" * DEEP}}}',
        f'{{"links": [[1, {"[" * 400}{"]" * 400}]]}}',
        f"graph [ {'a [ ' * DEEP}{'] ' * DEEP}]",
    ],
    ids=range(5),
)
def test_a_deep_network_file(tmp_path, text):
    with pytest.raises(InputError, match="nested deeper"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        f"model.terms = {'[' * DEEP}{']' * DEEP}",
        f"model.terms = {'[' * 150}{']' * 150}",
        f"model = {'{a = ' * DEEP}1{'}' * DEEP}",
        f"model.terms{'.a' * DEEP} = 1",
    ],
    ids=range(4),
)
def test_a_deep_model_file(tmp_path, text):
    with pytest.raises(InputError, match="nested deeper"):
        load_config(save(tmp_path, "model.toml", text))
    with pytest.raises(InputError):
        load_config(save(tmp_path, "model.toml", ""), [text.replace("model.terms", "gof.seed")])


@pytest.mark.parametrize("start", [b'{"links": [', b"1 2\n", b"<graphml>", b"X\n\0\0\0"])
def test_a_file_that_unpacks_without_end_takes_no_memory(tmp_path, monkeypatch, start):
    monkeypatch.setattr(source, "MAX_WHOLE_BYTES", 30 << 20)
    packed = gzip.compress(start) + gzip.compress(b"1 2\n" * (1 << 18)) * 40
    read(tmp_path, "1 2\n")  # what is imported on the way does not count
    tracemalloc.start()
    with pytest.raises(InputError, match="more than the limit"):
        read(tmp_path, packed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25 << 20


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    book = workbook({"ties": [("from", "to"), (1, 2)]})
    monkeypatch.setattr(source, "MAX_WHOLE_BYTES", len(book) + 1)
    with pytest.raises(InputError, match="more than the limit"):
        read(tmp_path, book)


def test_a_message_quotes_little_of_its_input(tmp_path):
    with pytest.raises(InputError, match=r"network\.source.*has no column.*'from', 'to'") as error:
        read(tmp_path, "from,to\n1,2\n", source="x" * 20_000)
    assert len(str(error.value)) <= MAX_MESSAGE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_short_texts_are_not_garbled(encoding):
    texts = ["é", "a,é\n", "1,€", "Müller;Größe", "½,°", "ÉÈ,ÀÇ", "“a”", "×,×", "1 2\n"]
    for text in texts + ["✓,✓\n", "李,王", "Říha"] * (encoding != "cp1252"):
        assert decode(text.encode(encoding))[0] == text


def test_a_name_does_not_say_how_a_file_is_packed(tmp_path):
    assert source.whole_bytes(save(tmp_path, "plain.gz", "1 2")) == b"1 2"
    assert source.whole_bytes(save(tmp_path, "packed.xz", gzip.compress(b"1 2"))) == b"1 2"


def test_the_encoding_that_stata_or_spss_states_is_believed(tmp_path):
    ties = pd.DataFrame({"source": ["José"], "target": ["Zoë"]})
    pyreadstat.write_sav(ties, tmp_path / "ties.sav")
    files = [(tmp_path / "ties.sav").read_bytes()]
    for version in (114, 118):  # the first is Latin-1, and does not say so
        ties.to_stata(content := io.BytesIO(), version=version, write_index=False)
        files.append(content.getvalue())
    for content in files:
        assert pairs(read(tmp_path, content, encoding="latin-1")) == [("José", "Zoë")]
    assert pairs(read(tmp_path, files[1], encoding="cp1251")) == [("Josй", "Zoл")]


def test_durations():
    texts = ["90s", "1h30m", "1 hour 30 min", "48:00:00", "1.5h", "2d", 45, "0.5"]
    assert list(map(parse_duration, texts)) == [90, 5400, 5400, 172_800, 5400, 172_800, 45, 0.5]
    for text in ("12:00", "1h30", "-5m", "0", "inf", "nan", "", True, "9" * 400 + "h"):
        with pytest.raises(ValueError, match="not a duration"):
            parse_duration(text)


def test_a_sequence_that_r_only_declares(tmp_path):
    def numbers(*values):
        return struct.pack(f">{len(values)}i", *values)

    content = b"X\n" + numbers(2, 262144, 131840, 238, 2, 1, 262153, 14) + b"compact_intseq"
    content += numbers(2, 1, 262153, 4) + b"base" + numbers(2, 13, 1, 13, 254, 14, 3)
    with pytest.raises(InputError, match="sequence of 400,000,000 numbers"):
        read(tmp_path, content + struct.pack(">3d", 4e8, 1, 1) + numbers(254))
