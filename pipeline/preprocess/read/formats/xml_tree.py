"""The XML of a GraphML or GEXF file."""

import codecs
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.source import open_bytes, whole_text

_DECLARATION = r"\s*<\?xml.*?\?>"


def read_xml(path: Path, kind: str, settings: NetworkSettings, warnings: list[str]) -> Element:
    with open_bytes(path) as stream:
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", stream.read(200))
    encoding = settings.encoding
    try:
        # Editors leave the declaration as it was, so one that says Unicode tells nothing.
        if not encoding and declared and not declared[1].lower().startswith(b"utf"):
            encoding = codecs.lookup(declared[1].decode()).name
        text = whole_text(path, encoding, warnings)
        return ElementTree.fromstring(re.sub(_DECLARATION, "", text, count=1).strip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} cannot be read as {kind}: {error}") from None
