"""The XML of a GraphML or GEXF file."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pipeline.config.network import NetworkSettings
from pipeline.config.text import check_depth
from pipeline.preprocess.read.source import reading_as, text_head, whole_text

_DECLARATION = r"<\?xml[^<>]*>"


def read_xml(path: Path, kind: str, settings: NetworkSettings, warnings: list[str]) -> Element:
    from bs4.dammit import EncodingDetector  # slow to import

    declared = EncodingDetector.find_declared_encoding(text_head(path, settings.encoding))
    # Editors leave the declaration as it was, so one that says Unicode tells nothing.
    encoding = settings.encoding or (None if (declared or "").startswith("utf") else declared)
    with reading_as(kind, path):
        text = whole_text(path, encoding, warnings)
        root = ElementTree.fromstring(re.sub(_DECLARATION, "", text, count=1).strip())
    check_depth(root, path)
    return root
