"""The names that people give the columns of a file of ties."""

import re
from collections import defaultdict

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.read.table import Expected, Table, fold

_SUFFIX = r"[_.-]?(node)?[_.-]?(id|name)?"
_SOURCE = re.compile(rf"(source|from|sender|src|ego|citing|nominator|\.tail){_SUFFIX}")
_TARGET = re.compile(rf"(target|to|receiver|recipient|dst|tgt|alter|cited|nominee|\.head){_SUFFIX}")
# These are as often attributes of a tie, so they count only where they complete a pair.
_ORIGIN = re.compile(rf"(origin|orig|caller|respondent){_SUFFIX}")
_DESTINATION = re.compile(rf"(destination|dest|callee){_SUFFIX}")
_RESPONDENT = re.compile(
    r"(respondent|ego|pupil|student|child|participant|person|employee|(whatis)?your)?"
    r"[_.-]?(id|(full)?name)?"
)
_RELATION = re.compile(
    r"friend|freund|alter(?![a-z])|alters|nomin|^noms?(?![a-z])|choice|chose|advi[cs]|like[sd]|"
    r"^(dis)?like$|knows|trust|contacts|colleague|collaborat|partner|neighbou?rs|peers?(?![a-z])"
)
# The number that follows the name of a relation, as in friend1_w2, or else the last.
_NUMBERED = (
    re.compile(rf"(.*(?:{_RELATION.pattern})[a-z]*?)[_.#(-]*\d{{1,3}}(?!\d)(.*)"),
    re.compile(r"(.*?[^_.#(-])[_.#(-]*(?<!\d)\d{1,3}(\D*)"),
)
# What counts nominations without a digit, as in best friend and second friend, or friend_a.
_COUNTED = (
    re.compile(r"(best|first|second|third|fou?rth|fifth)[_.-]?"),
    re.compile(r"[_.-]?[a-j]$"),
)
_OF_A_WAVE = re.compile(r"(.*[_.-](w|t|y)|.*(wave|time|year|round))")
_KIND = re.compile(
    r"(.*[_.-])?(edge|tie|link)?(kind|type|relation(ship)?|layer|network|interaction|question)"
    r"([_.-]?(id|name|type))?"
)
_WAVE = re.compile(
    r"(.*[_.-])?(wave|time(point)?|period|round|year|phase|semester|session|survey|onset|t|sign"
    r"|valence)([_.-]?(id|no|nr|num(ber)?))?"
)
# These describe a tie or one of its ends, and do not say whether there is a tie.
_DESCRIBES = re.compile(
    r"(is[_.]?)?(recip|mutual|same|(un)?directed|symmetric).*|.*(colou?r|style|graphics)"
    r"|(source|target|ego|alter|sender|receiver|(from|to|src|dst)[_.-]).+"
    r"|.+[_.-](source|target|ego|alter|sender|receiver|from|to|x|y)"
)
_PLACES = re.compile(
    r"(.*[_.-])?(s?u?id|key|index|timestamp|date|day|hour|start|end|lat(itude)?|lon(gitude)?)"
)


def named_ends(names: list[str]) -> tuple[list[int], list[int]]:
    """The columns, of these folded names, that are called a source, and those called a target."""
    sources, targets, origins, destinations = (
        [column for column, name in enumerate(names) if known.fullmatch(name)]
        for known in (_SOURCE, _TARGET, _ORIGIN, _DESTINATION)
    )
    if (sources or origins) and (targets or destinations):
        return sources or origins, targets or destinations
    return sources, targets


def names_a_respondent(name: str) -> bool:
    name = name.rstrip("?")
    return bool(name and (_RESPONDENT.fullmatch(name) or _SOURCE.fullmatch(name)))


def names_a_relation(name: str) -> bool:
    return bool(_RELATION.search(name))


def names_a_kind(name: str) -> bool:
    return bool(_KIND.fullmatch(name))


def names_a_wave(name: str) -> bool:
    return bool(_WAVE.fullmatch(name))


def only_describes(name: str) -> bool:
    return bool(_DESCRIBES.fullmatch(name))


def may_be_weight(name: str) -> bool:
    """Whether a 0 under this name could mean no tie, unlike one under id, time or same_sex."""
    return not any(known.fullmatch(name) for known in (_KIND, _WAVE, _DESCRIBES, _PLACES))


def numbered_series(names: list[str]) -> dict[str, list[int]]:
    """The columns that differ only in a number, as friend1 and friend2 do, by what they share."""
    series = defaultdict(list)
    for column, name in enumerate(names):
        found = (pattern.fullmatch(name) for pattern in _NUMBERED if len(name) < 200)
        if (parts := next(filter(None, found), None)) and not _OF_A_WAVE.fullmatch(parts[1]):
            series[parts[1] + parts.groups()[-1].strip(")]")].append(column)
    for counter in _COUNTED:
        worded = defaultdict(list)
        for column, name in enumerate(names):
            stem = counter.sub("", name).strip("_.-")
            if counter.search(name) and _RELATION.search(stem) and stem not in series:
                worded[stem].append(column)
        series.update(worded)
    return {stem: columns for stem, columns in series.items() if len(columns) > 1}


def heads_a_survey(names: list[str]) -> bool:
    series = numbered_series(names)
    if any(map(names_a_respondent, names)):
        return bool(series) or any(map(names_a_relation, names))
    return len(names) > 2 and any(map(names_a_relation, series))


def expected_header(settings: NetworkSettings) -> Expected:
    keys = (settings.source, *settings.targets, settings.weight, settings.by, *settings.where)
    named = {fold(key) for key in keys if isinstance(key, str) and not key.isdecimal()}

    def score(names: list[str]) -> int:
        found = 2 * all(named_ends(names)) + len(named.intersection(names))
        return found or int(heads_a_survey(names))

    def least_width(names: list[str]) -> int | None:
        """The fewest cells that a row may have: a respondent who names few may have a short one."""
        if not heads_a_survey(names):
            return None
        last = [c[0] for c in numbered_series(names).values() if c[-1] == len(names) - 1]
        return last[0] if last else len(names) - 1 if names_a_relation(names[-1]) else None

    return Expected(score, settings.header, least_width, settings.relation)


def names_both_ends(table: Table, settings: NetworkSettings) -> bool:
    keyed = settings.source is not None or (settings.target and settings.weight)
    return bool(keyed) or all(named_ends(table.names))
