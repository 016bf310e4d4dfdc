"""The methods paragraph. It tells of what this run did, and of nothing that it only planned."""

from collections.abc import Collection, Mapping
from typing import Any

from pipeline.config.estimation import EstimationSettings, PaperSettings
from pipeline.interface.table import sample_notes
from pipeline.store.caveats import caveats_of
from pipeline.store.meta import caveats_of_meta
from pipeline.store.sample import by_term
from pipeline.words import counted, listing, ties_in

# By the words that cite them.
_REFERENCES = {
    "Asuncion et al. 2010": "Asuncion AU, Liu Q, Ihler AT, Smyth P (2010). Learning with blocks: "
    "composite likelihood and contrastive divergence. Proceedings of Machine Learning Research 9, "
    "33–40.",
    "Bell and McCaffrey 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors "
    "for linear regression with multi-stage samples. Survey Methodology 28(2), 169–181.",
    "Borisenko et al. 2019": "Borisenko A, Byshkin M, Lomi A (2019). A simple algorithm for "
    "scalable Monte Carlo inference. arXiv:1901.00533.",
    "Byshkin et al. 2016": "Byshkin M, Stivala A, Mira A, Krause R, Robins G, Lomi A (2016). "
    "Auxiliary parameter MCMC for exponential random graph models. Journal of Statistical Physics "
    "165(4), 740–754. doi:10.1007/s10955-016-1650-5.",
    "Byshkin et al. 2018": "Byshkin M, Stivala A, Mira A, Robins G, Lomi A (2018). Fast maximum "
    "likelihood estimation via equilibrium expectation for large network data. Scientific Reports "
    "8, 11509. doi:10.1038/s41598-018-29725-8.",
    "Coeurjolly and Rubak 2013": "Coeurjolly J-F, Rubak E (2013). Fast covariance estimation for "
    "innovations computed from a spatial Gibbs point process. Scandinavian Journal of Statistics "
    "40(4), 669–684.",
    "Fafchamps and Gubert 2007": "Fafchamps M, Gubert F (2007). The formation of risk sharing "
    "networks. Journal of Development Economics 83(2), 326–350.",
    "Fellows and Handcock 2017": "Fellows IE, Handcock MS (2017). Removing phase transitions from "
    "Gibbs measures. Proceedings of Machine Learning Research 54, 289–297.",
    "Gelman and Meng 1998": "Gelman A, Meng X-L (1998). Simulating normalizing constants: from "
    "importance sampling to bridge sampling to path sampling. Statistical Science 13(2), 163–185.",
    "Handcock and Gile 2010": "Handcock MS, Gile KJ (2010). Modeling social networks from sampled "
    "data. Annals of Applied Statistics 4(1), 5–25.",
    "Knapp and Hartung 2003": "Knapp G, Hartung J (2003). Improved tests for a random effects "
    "meta-regression with a single covariate. Statistics in Medicine 22(17), 2693–2710.",
    "Stivala et al. 2020": "Stivala A, Robins G, Lomi A (2020). Exponential random graph model "
    "parameter estimation for very large directed networks. PLOS ONE 15(1), e0227804. "
    "doi:10.1371/journal.pone.0227804.",
    "Strauss and Ikeda 1990": "Strauss D, Ikeda M (1990). Pseudolikelihood estimation for social "
    "networks. Journal of the American Statistical Association 85(409), 204–212.",
    "Varin and Vidoni 2005": "Varin C, Vidoni P (2005). A note on composite likelihood inference "
    "and model selection. Biometrika 92(3), 519–528.",
}
_EE = "Equilibrium Expectation (Byshkin et al. 2018; Stivala et al. 2020)"
_BY_REGRESSION = (
    "Pairs of nodes are independent in this model, so the likelihood was maximised directly, by "
    "logistic regression on the state of each pair."
)
_FIXED = {"edges": "number of ties", "degrees": "degree of every node"}
_FIXED |= {"odegrees": "out-degrees", "idegrees": "in-degrees"}
_SAMPLERS = {
    "basic": "the basic sampler",
    "ifd": "the improved fixed density sampler (Byshkin et al. 2016)",
    "tnt": "the tie-no-tie sampler",
}
_STANDARD_ERRORS = {
    "fisher": "come from the inverse covariance of the statistics simulated at fixed parameters, "
    "which is the inverse Fisher information",
    "tapered": "come from the inverse covariance of the statistics simulated from the tapered "
    "model (Fellows and Handcock 2017)",
    "response": "come from the response of the parameters to small shifts in the target "
    "statistics, which measures the inverse Fisher information",
    "sandwich": "are sandwich estimates that allow for dependence between pairs that share a node "
    "(Fafchamps and Gubert 2007)",
    "upper_bound": "are upper bounds, from the inverse covariance of the statistics while these "
    "were held at the observed values",
    "pseudolikelihood": "are provisional: they come from the pseudo-likelihood, which ignores "
    "dependence between ties",
}


def methods_paragraph(
    result: Mapping[str, Any],
    settings: EstimationSettings,
    constraints: Mapping[str, Any],
    phases: Collection[str],
    gof: Mapping[str, Any] | None,
) -> str:
    """Write the methods for a paper. `phases` are those that a chain or side run has begun."""
    chains = result["chains"]
    used = sum(chain["status"] == "used" for chain in chains)
    is_regression = result["route"] == "regression"
    fixed = {row["term"]: row["estimate"] for row in result["estimates"] if row["se"] is None}
    sentences = [_model(result), *_of_several(result["network"])]
    sentences += _conditions(result["network"], constraints, fixed)
    sentences += _unobserved(result["network"], is_imputed=not is_regression)
    if is_regression or result["folds"] is None:
        sentences.append(_BY_REGRESSION if is_regression else _pseudolikelihood(result))
        if any(row["mc_se"] for row in result["estimates"]):
            sentences.append(f"A weighted sample of the pairs was used (seed {result['seed']}).")
    elif not used:
        sentences.append(
            "No chain ran far enough to give an estimate, so the values shown are the maximum "
            "pseudo-likelihood estimates."
        )
    elif result["method"] == "paper":
        sentences += _published_method(settings.paper, result)
    else:
        sentences += _default_method(result, phases) if result["folds"] == 1 else _on_folds(result)
    if chains:
        sentences.append(
            f"{counted(len(chains), 'chain')} made {sum(c['proposals'] for c in chains):,} "
            f"proposals in all, from seed {result['seed']}"
            + (f"; {used} entered the estimate." if 0 < used < len(chains) else ".")
        )
    if used > 1 and result["folds"] == 1:
        sentences.append("The chains were pooled by their inverse Monte Carlo variances.")
    errors = _STANDARD_ERRORS[result["se_method"]]
    if result["se_method"] == "fisher" and is_regression:
        errors = "come from the inverse Fisher information"
    if result["se_method"] == "upper_bound" and result["folds"] != 1:
        errors = "are upper bounds, being those of a single fold"
    if result["se_method"] == "sandwich" and result["modelled_dependence"]:
        errors += " and for that which the model implies (after Coeurjolly and Rubak 2013)"
    sentences.append(f"Standard errors {errors}.")
    sentences += ["They include Monte Carlo error."] * any(r["mc_se"] for r in result["estimates"])
    if by_term(result, "errors"):
        sentences.append(
            "Standard errors clustered by network are given too, with a correction for small "
            "samples and Satterthwaite's degrees of freedom (Bell and McCaffrey 2002)."
        )
    sentences += sample_notes(result)
    sentences += [_outcome(result)] if chains or result["verdict"] == "not_converged" else []
    told = (result["verdict"], result["se_method"])
    sentences += [caveat.sentence for caveat in caveats_of(result) if caveat.name not in told]
    sentences += _criteria(result["criteria"]) if result["criteria"] else []
    if gof and gof["judged"]:
        model = "tapered model" if gof["basis"] == "tapered_model" else "fitted model"
        sentences.append(
            f"Goodness of fit was judged on {counted(gof['networks'], 'network')} simulated from "
            f"the {model} (seed {gof['seed']}), {gof['spacing']:,} proposals apart after a burn-in "
            f"of {gof['burn_in']:,}."
            + " Only one fold of the pairs was simulated in them."
            * (gof["basis"] == "fold")
        )
        if held := gof.get("held_out"):
            sentences.append(
                f"They were of wave {held['wave']} alone, at estimates from the waves before it."
            )
    return " ".join(sentences)


def meta_methods(meta: Mapping[str, Any]) -> str:
    sentences = [
        f"An exponential random graph model with the terms {listing(meta['terms'])} was fitted to "
        f"each of {len(meta['fits']):,} {kind_of(meta['network'])} networks by itself, with "
        f"ergm-pipeline {meta['version']} (seed {meta['seed']}).",
        *_conditions(meta["network"], meta["constraints"], meta["fixed"]),
        *_unobserved(meta["network"]),
        "Each term's estimates were pooled by a random-effects meta-analysis. The variance between "
        "networks is by restricted maximum likelihood, and the mean's standard error is adjusted "
        "for having estimated it (Knapp and Hartung 2003), though never downwards.",
    ]
    return " ".join([*sentences, *(caveat.sentence for caveat in caveats_of_meta(meta))])


def references_in(paragraph: str) -> list[str]:
    return [reference for words, reference in _REFERENCES.items() if words in paragraph]


def kind_of(network: Mapping[str, Any]) -> str:
    one_mode = "directed" if network["directed"] else "undirected"
    return "two-mode" if network["first_mode"] else one_mode


def _model(result: Mapping[str, Any]) -> str:
    network = result["network"]
    kind, nodes = kind_of(network), counted(network.get("people", network["nodes"]), "node")
    removal = f", left after removing {counted(network['hubs_removed'], 'hub')},"
    data = f"{'an' if kind == 'undirected' else 'a'} {kind} network of {nodes}"
    if network.get("series"):
        data = f"{counted(network['networks'], 'wave')} of {data}"
    elif "networks" in network:
        data = f"a sample of {network['networks']:,} {kind} networks that together have {nodes}"
    if network.get("target_stats"):
        data = f"target statistics, which took the place of observed ones, for {data},"
    else:
        data += f" and {ties_in(network)}{removal if network['hubs_removed'] else ''}"
    return (
        f"An exponential random graph model with the terms {listing(result['terms'])} was fitted "
        f"to {data} with ergm-pipeline {result['versions']['ergm-pipeline']}."
    )


def _conditions(
    network: Mapping[str, Any], constraints: Mapping[str, Any], fixed: Mapping[str, Any]
) -> list[str]:
    limits = [
        words.format(value)
        for words, value in (
            ("degrees of at most {:,}", network["degree_bound"]),
            ("in-degrees of at most {:,}", constraints.get("max_in_degree")),
            ("out-degrees of at most {:,}", constraints.get("max_out_degree")),
            ("no mutual ties", constraints.get("mutual") is False),
            ("the snowball sampling waves in “{}”", constraints.get("snowball")),
            ("the observed ties sent before the last period of “{}”", constraints.get("citation")),
            ("no ties between the groups in “{}”", constraints.get("blocks")),
            ("the observed {}", _FIXED.get(constraints.get("fixed", ""))),
            ("the pairs that are frozen by {}", " + ".join(constraints.get("frozen", []))),
        )
        if value
    ]
    held = [f"{term} was fixed at {float(value):g}." for term, value in fixed.items()]
    return [f"The model is conditional on {listing(limits)}."] * bool(limits) + held


def _unobserved(network: Mapping[str, Any], is_imputed: bool = False) -> list[str]:
    how = "imputed by a second chain beside each" if is_imputed else "summed over"
    return [
        f"Unobserved pairs were taken as missing at random, and {how}, so that the likelihood is "
        "that of the observed pairs (Handcock and Gile 2010)."
    ] * ("non_respondents" in network)


def _of_several(network: Mapping[str, Any]) -> list[str]:
    if "past" in network:
        given = network["past"]["given"]
        first = "first wave was" if given == 1 else f"first {given} waves were"
        return [f"The {first} taken as given, and each later one was modelled given its past."]
    apart = "The networks were taken as independent, and only the pairs within each were modelled."
    return [apart] * ("networks" in network)


def _criteria(criteria: Mapping[str, Any]) -> list[str]:
    if criteria["log_likelihood"] is not None:
        bridged = "The log-likelihood was found by bridge sampling (Gelman and Meng 1998)."
        relative = "It is relative to that of the model with no terms."
        return [bridged, *[relative] * bool(criteria["relative"])] * bool(criteria["mc_se"])
    if not (clic := criteria["clic"]) or clic["reason"]:
        return []
    return [
        "The composite likelihood information criterion (CLIC; Varin and Vidoni 2005) is that of "
        f"the pseudo-likelihood over {clic['over']}, with a penalty of {clic['penalty']:,.1f} "
        "effective parameters."
    ]


def _pseudolikelihood(result: Mapping[str, Any]) -> str:
    form = "" if result["method"] == "mple" else ", with both arcs of a pair taken at once"
    return f"Estimation was by maximum pseudo-likelihood (Strauss and Ikeda 1990){form}."


def _published_method(paper: PaperSettings, result: Mapping[str, Any]) -> list[str]:
    update = {
        "original": f"the original update (ACA_EE = {paper.aca_ee:g}, compC = {paper.comp_c:g})",
        "borisenko": f"a learning rate of {paper.learning_rate:g} (Borisenko et al. 2019)",
    }[paper.update]
    sentences = [
        f"Estimation was by {_EE} as published, with {_SAMPLERS[paper.sampler]} and {update}. It "
        f"was set to {paper.s_steps:,} steps of Algorithm S and then {paper.ee_steps:,} × "
        f"{paper.ee_inner_steps:,} updates, each of {paper.sampler_steps:,} proposals. The "
        "estimate is the mean of the parameters after a burn-in."
    ]
    if result["se_method"] != "pseudolikelihood":
        sentences.append(
            "The chains then went on under the program's default method, for the standard errors "
            "only."
        )
    return sentences


def _default_method(result: Mapping[str, Any], phases: Collection[str]) -> list[str]:
    sentences = [
        f"From the maximum pseudo-likelihood estimate, a form of {_EE} adjusted the parameters so "
        "as to hold the statistics of a Metropolis-Hastings chain at their observed values."
    ]
    if result["se_method"] not in ("fisher", "tapered"):
        checked = "Chains were then run at this fixed estimate, to see whether they stay near the "
        return [
            *sentences,
            "The estimate is the mean of the parameters over the second half of that phase.",
            *[f"{checked}observed statistics."] * ("check" in phases),
        ]
    taper = "a taper that keeps the statistics near the observed ones (Fellows and Handcock 2017)"
    steps = "Newton steps then refined them, from chains at fixed parameters"
    if result["se_method"] == "tapered":
        tried = "Chains without the taper were tried, but did not give the estimate."
        return [*sentences, f"{steps} under {taper}.", *[tried] * ("free" in phases)]
    if "held" in phases:
        steps += f". Some ran under {taper}, but not those that gave the estimate"
    return [*sentences, f"{steps}."]


def _on_folds(result: Mapping[str, Any]) -> list[str]:
    used, folds = len(result["chains"]), result["folds"]
    split = (
        "Estimation was by block composite likelihood (Asuncion et al. 2010). The pairs of nodes "
        f"were split at random into {folds:,} folds, and for each of "
        f"{'them' if used == folds else f'{used} of them'} a Metropolis-Hastings chain simulated "
        "the fold's ties with all other pairs fixed as observed."
    )
    if not result["paired"]:
        steps = "Newton steps from the pseudo-likelihood estimate solved the folds' summed score."
        return [split, steps]
    untied = "a weighted sample of the" if any(result["errors"]["pairs"]) else "all"
    return [
        split,
        "The score of all folds was taken as that of the pseudo-likelihood over all ties and "
        f"{untied} untied pairs, corrected by its difference from the simulated folds' scores.",
        f"From the pseudo-likelihood estimate, a form of {_EE} adjusted each chain's parameters, "
        "and Newton steps finished the estimate.",
    ]


def _outcome(result: Mapping[str, Any]) -> str:
    ratios = [abs(row["t_ratio"]) for row in result["estimates"] if row["t_ratio"] is not None]
    largest = f" (largest |t-ratio| {max(ratios, default=0):.2f})"
    if result["verdict"] == "not_converged":
        return "The estimation did not converge."
    if result["verdict"] == "composite":
        return f"The simulated folds reproduced the observed statistics on average{largest}."
    if result["verdict"] == "equilibrium" and result["method"] == "paper":
        return f"The published criteria of convergence were met{largest}."
    if result["verdict"] == "converged" and result["se_method"] == "fisher":
        return f"Networks simulated without a taper reproduced the observed statistics{largest}."
    if result["verdict"] == "converged":
        return "The chains at the fixed estimate stayed within the spread that these errors imply."
    if result["se_method"] == "tapered":
        return f"The estimates are those of the tapered model{largest}, not of the plain one."
    return (
        "The estimates hold while the statistics are kept near the observed values; the plain "
        "model was not shown to stay there."
    )
