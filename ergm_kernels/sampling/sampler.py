"""The accept loop. Every sampler, update rule and phase runs through it."""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel
from ergm_kernels.counting.changes import set_changes, set_changes_of_both_arcs, set_local_changes
from ergm_kernels.counting.partners import add_partner_changes, open_pair, partner_gain_bound
from ergm_kernels.counting.special import add_special_changes
from ergm_kernels.counting.workspace import Workspace, new_workspace
from ergm_kernels.graphs.constraints import (
    DEGREES,
    Constraints,
    is_free,
    may_toggle,
    may_toggle_reverse_too,
)
from ergm_kernels.graphs.graph import (
    OUT,
    Graph,
    add_arc,
    has_room,
    index_of_arc,
    remove_arc,
    repack,
    tie_between,
)
from ergm_kernels.model import Model
from ergm_kernels.rng import uniform
from ergm_kernels.sampling.chain import (
    ACCEPTANCE,
    ALGORITHM_S,
    ARCS,
    ARCS_EXPLODED,
    DONE,
    ESCAPED,
    FIXED_DENSITY,
    MIXTURE,
    N_EXTRA_COLUMNS,
    NEEDS_ROOM,
    OBSERVED_LEFT,
    THETA_DIVERGED,
    UNTOUCHED,
    Chain,
    Settings,
)
from ergm_kernels.sampling.moves import CLOSE_SQUARE, CLOSE_TRIANGLE, Moves
from ergm_kernels.sampling.proposals import (
    ADD,
    EITHER,
    hastings_odds,
    hastings_odds_of_both_arcs,
    propose,
)
from ergm_kernels.sampling.swap_plans import draw_swap
from ergm_kernels.sampling.swaps import (
    Swaps,
    keep_swap,
    make_swap,
    rough_log_odds,
    swaps_for,
    undo_swap,
)
from ergm_kernels.sampling.updates import adapt_gains, update_theta

THETA_LIMIT = 1e10


def sample(
    graph: Graph,
    model: Model,
    moves: Moves,
    rules: Constraints,
    chain: Chain,
    settings: Settings,
    work: Workspace,
    draws: int,
) -> tuple[Graph, np.ndarray, int]:
    """Advance `chain` in place. Returns the graph to use from now on, the trace and a status.

    The trace has a row for each finished draw: mean θ, last dz, then the extra columns. How the
    draws are divided among calls does not change them.
    """
    rows = np.empty((draws, 2 * len(chain.terms) + N_EXTRA_COLUMNS))
    slope, swaps, done = np.empty(len(chain.terms)), swaps_for(graph, moves, rules), 0
    back = new_workspace(len(graph.nodes), len(chain.terms)) if moves.mutual else work  # for j→i
    while True:
        status, new = _sample(
            graph, model, moves, rules, chain, settings, swaps, work, back, slope, rows[done:]
        )
        done += new
        if status != NEEDS_ROOM:
            return graph, rows[:done], status
        graph = repack(graph)


@kernel
def _sample(
    graph: Graph,
    model: Model,
    moves: Moves,
    rules: Constraints,
    chain: Chain,
    settings: Settings,
    swaps: Swaps,
    work: Workspace,
    back: Workspace,
    slope: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int]:
    tally = chain.tally[0]
    for draw in range(len(rows)):
        while tally.in_draw < settings.updates_per_draw:
            if not _run_interval(
                graph, model, moves, rules, chain, settings, swaps, work, back, slope
            ):
                return NEEDS_ROOM, draw
            status = _end_interval(graph, chain, settings, slope)
            if status != DONE:
                return status, draw
        _end_draw(graph, chain, settings, rows[draw])
    return DONE, len(rows)


@inner
def _run_interval(
    graph: Graph,
    model: Model,
    moves: Moves,
    rules: Constraints,
    chain: Chain,
    settings: Settings,
    swaps: Swaps,
    work: Workspace,
    back: Workspace,
    slope: np.ndarray,
) -> bool:
    """Propose up to the next update, or return False where the graph needs room first."""
    tally, terms, change = chain.tally[0], chain.terms, work.change
    closes = moves.weights[CLOSE_TRIANGLE] + moves.weights[CLOSE_SQUARE] > 0
    is_plain = len(model.layers) == 0  # else `set_changes` opens the pair, in each layer
    uses_partners = (is_plain and len(model.pair_rows) + len(model.tie_rows) > 0) or (
        closes and settings.sampler == MIXTURE
    )
    for t in range(len(terms)):
        slope[t] = terms[t].theta - terms[t].taper * terms[t].dz
    while tally.in_block < settings.update_interval:
        if not has_room(graph):
            return False
        tally.in_block += 1
        i, j, index = propose(graph, model, moves, chain, work, settings.sampler)
        if i < 0 or j < 0:  # NO_NODE; put this way, it spares every later test for a negative index
            continue
        if not is_free(graph, rules, i, j):
            continue
        if rules.fixed:
            if draw_swap(graph, moves, rules, swaps, chain.rng, i, j, index == ADD):
                tally.accepted += _try_swap(graph, model, moves, rules, chain, swaps, work, slope)
            continue
        tie = tie_between(graph, i, j)
        present = tie & OUT != 0
        if (present and index == ADD) or not may_toggle(graph, rules, i, j, tie):
            continue
        both = moves.mutual > 0 and uniform(chain.rng) < moves.mutual
        if both and not may_toggle_reverse_too(graph, rules, i, j, tie):
            continue
        has_partners = uses_partners and i != j and not both
        n_common = open_pair(graph, work, i, j) if has_partners else 0
        if both:
            odds = hastings_odds_of_both_arcs(graph, moves, work, i, j, tie)
        else:
            odds = hastings_odds(graph, moves, settings.sampler, work, i, j, tie, n_common)
        sign = -1.0 if present else 1.0
        threshold = np.log((1.0 - uniform(chain.rng)) * (1.0 / odds if present else odds))
        if both:
            set_changes_of_both_arcs(graph, model, work, back, i, j, tie)
        elif not is_plain:
            set_changes(graph, model, work, i, j, tie)
            has_partners = False
        else:
            set_local_changes(graph, model, change, i, j, tie)
            if len(model.special_rows):
                add_special_changes(graph, model, work.scratch, change, i, j, tie)
        if has_partners:
            # The taper's quadratic part can only lower the gain, so the bound leaves it out.
            bound = partner_gain_bound(graph, model, work, i, j, tie, n_common, slope, sign)
            for t in range(len(terms)):
                bound += sign * slope[t] * change[t]
            if bound < threshold:
                continue
            add_partner_changes(graph, model, work, i, j, tie, n_common)
        if not _gain(terms, change, slope, sign) >= threshold:
            continue
        tally.accepted += 1
        if settings.sampler == FIXED_DENSITY:
            tally.deleting = 1 - tally.deleting
        if settings.update == ALGORITHM_S:
            _count_without_applying(chain, change, present)
            continue
        _apply(terms, change, slope, sign)
        if present:
            remove_arc(graph, index_of_arc(graph, i, j) if index == EITHER else index)
        else:
            add_arc(graph, i, j, tie != 0)
        if both:
            _toggle_reverse(graph, i, j, present)
    return True


@inline
def _gain(terms: np.ndarray, change: np.ndarray, slope: np.ndarray, sign: float) -> float:
    gain = 0.0
    for t in range(len(terms)):
        gain += change[t] * (sign * slope[t] - 0.5 * terms[t].taper * change[t])
    return gain


@inline
def _apply(terms: np.ndarray, change: np.ndarray, slope: np.ndarray, sign: float) -> None:
    for t in range(len(terms)):
        terms[t].dz += sign * change[t]
        slope[t] = terms[t].theta - terms[t].taper * terms[t].dz


@inner
def _try_swap(
    graph: Graph,
    model: Model,
    moves: Moves,
    rules: Constraints,
    chain: Chain,
    swaps: Swaps,
    work: Workspace,
    slope: np.ndarray,
) -> bool:
    terms, rough = chain.terms, 0.0
    if rules.fixed == DEGREES:
        rough = rough_log_odds(graph, model, moves, chain, swaps, work)
        if rough < 0 and uniform(chain.rng) >= np.exp(rough):
            return False
    if make_swap(graph, model, moves, rules, swaps, work):
        threshold = np.log(1.0 - uniform(chain.rng)) + rough - swaps.proposed[0].log_odds
        if _gain(terms, work.first_change, slope, 1.0) >= threshold:
            _apply(terms, work.first_change, slope, 1.0)
            keep_swap(graph, moves, swaps)
            return True
    undo_swap(graph, swaps)
    return False


@inner
def _toggle_reverse(graph: Graph, i: int, j: int, present: bool) -> None:
    if present:
        remove_arc(graph, index_of_arc(graph, j, i))
    else:
        add_arc(graph, j, i, not present)


@inline
def _count_without_applying(chain: Chain, change: np.ndarray, deleted: bool) -> None:
    for t in range(len(change)):
        if deleted:
            chain.terms[t].deleted += change[t]
        else:
            chain.terms[t].added += change[t]


@inner
def _end_interval(graph: Graph, chain: Chain, settings: Settings, scratch: np.ndarray) -> int:
    tally = chain.tally[0]
    update_theta(chain, settings, scratch)
    status = ARCS_EXPLODED if graph.header[0].arcs > settings.max_arcs else DONE
    for t in range(len(chain.terms)):
        term, setting = chain.terms[t], settings.terms[t]
        if tally.in_draw == 0:
            term.theta_before, term.theta_sum, term.theta_squares = term.theta, 0.0, 0.0
        term.theta_sum += term.theta - term.theta_before
        term.theta_squares += (term.theta - term.theta_before) ** 2
        term.dz_before = term.dz
        if abs(term.dz) > setting.max_deviation:
            tally.escaped = 1
        if setting.estimated and not abs(term.theta * setting.scale) <= THETA_LIMIT:
            status = THETA_DIVERGED
    if graph.header[0].arcs > settings.escape_arcs:
        tally.escaped = 1
    if tally.escaped:
        for t in range(len(chain.terms)):
            chain.terms[t].taper = settings.terms[t].rescue_taper
    tally.in_draw += 1
    tally.in_block = tally.additions_proposed = 0
    return status


@inner
def _end_draw(graph: Graph, chain: Chain, settings: Settings, row: np.ndarray) -> None:
    tally, header, n = chain.tally[0], graph.header[0], len(chain.terms)
    proposals = settings.update_interval * settings.updates_per_draw
    adapt_gains(chain, settings)
    for t in range(n):
        term = chain.terms[t]
        row[t] = term.theta_before + term.theta_sum / settings.updates_per_draw
        row[n + t] = term.dz
    # Each draw looks for the next few observed arcs, at a small fraction of its own cost.
    n_probes, found = min(len(settings.probes), proposals // 64 + 8), 0
    for k in range(tally.draws * n_probes, (tally.draws + 1) * n_probes):
        probe = settings.probes[k % len(settings.probes)]
        found += tie_between(graph, int64(probe[0]), int64(probe[1])) & OUT
    extra = row[2 * n :]
    extra[ACCEPTANCE] = (tally.accepted - tally.accepted_before) / proposals
    extra[ARCS] = header.arcs
    extra[OBSERVED_LEFT] = found / max(n_probes, 1)
    extra[UNTOUCHED] = (header.untouched_end - header.fixed) / max(header.arcs - header.fixed, 1)
    extra[ESCAPED] = tally.escaped
    tally.accepted_before = tally.accepted
    tally.draws += 1
    tally.in_draw = 0
