# Writes the pairs that statnet's constraints leave free, its fits under them, and its fits to
# target statistics, on the networks of cases.R:
#   Rscript tests/statnet/constraints.R
suppressMessages(library(ergm))

read_case <- function(name) {
  file <- function(part) read.csv(file.path("tests/statnet", name, part))
  nodes <- file("nodes.csv")
  first_mode <- if (is.null(nodes$mode)) FALSE else sum(nodes$mode == 1)
  net <- network.initialize(nrow(nodes), directed = name == "directed", bipartite = first_mode)
  net[as.matrix(file("edges.csv"))] <- 1
  for (column in c("team", "score")) net %v% column <- nodes[[column]]
  net %v% "flag" <- nodes$flag == 1
  net
}

anywhere <- c(
  'blocks("team", levels2=c(1, 3))', 'blocks(~team, levels2=-(2:5))', 'egocentric("flag")',
  'Dyads(~nodematch("team"))', 'Dyads(vary=~nodematch("team") + nodefactor("team", levels=2))',
  'Dyads(fix=~nodematch("team"), vary=~edgecov(known))', "Dyads(vary=~edgecov(known))",
  'Dyads(fix=~edgecov(known) + nodematch("team", levels=1))', "fixedas(known)", "fixallbut(known)",
  'fixallbut(known) + blocks("team", levels2=1:2)', 'Dyads(vary=~absdiff("score"))',
  'ChangeStats(~nodematch("team"))', 'blocks(attr=~flag, levels2=diag(TRUE, 2))',
  'egocentric(~score > 0) + strat(attr=~team) + sparse', 'blocks("team")'
)
constraints <- list(
  directed = c(
    anywhere, 'egocentric("flag", direction="out")', 'egocentric("flag", "in")',
    'blocks("team", levels=2:3, levels2=2)', 'Dyads(~nodeofactor("team", levels=1))'
  ),
  undirected = c(anywhere, 'blocks("team", levels=2:3, levels2=2)'),
  `two-mode` = c(
    anywhere, 'Dyads(~b2factor("team", levels=1))', 'blocks("team", b1levels=2:3, levels2=c(1, 4))'
  )
)
dependent <- c(
  directed = 'edges + mutual + nodecov("score") + gwesp(0.25, fixed=TRUE)',
  undirected = 'edges + nodecov("score") + gwesp(0.25, fixed=TRUE)'
)
targets <- list(
  directed = list('edges + mutual + nodematch("team") + odegree(0)', c(120.5, 20, 60, 12)),
  undirected = list(
    'edges + concurrent + nodematch("team") + absdiff("score") + gwesp(0.25, fixed=TRUE)',
    c(45, 25.5, 25, 40, 9)
  ),
  `two-mode` = list('edges + b1degree(1) + b2cov("score")', c(70, 20, 12.5))
)
long <- control.ergm(seed = 1, MCMLE.effectiveSize = 256)

free_pairs <- function(net, constraint) {
  listed <- ergmMPLE(net ~ edges, as.formula(paste("~", constraint)), output = "dyadlist")
  unname(listed$predictor[, c("tail", "head")])
}

answers <- list()
for (name in names(constraints)) {
  net <- read_case(name)
  pairs <- free_pairs(net, ".")
  known <- network.copy(net)
  known[, ] <- 0
  known[pairs[(pairs[, 1] * pairs[, 2]) %% 7 < 2 + (pairs[, 1] < pairs[, 2]), ]] <- 1
  fit <- function(terms, constraint = ".", ...) {
    found <- suppressMessages(ergm(
      as.formula(paste("net ~", terms)), constraints = as.formula(paste("~", constraint)), ...
    ))
    c(
      list(terms = terms, estimates = unname(coef(found)), se = unname(sqrt(diag(vcov(found))))),
      if (!is.null(found$mle.lik)) list(log_likelihood = as.numeric(logLik(found)))
    )
  }
  for (constraint in constraints[[name]]) {
    free <- free_pairs(net, constraint)
    answers[[name]]$exact[[constraint]] <- c(
      list(pairs = nrow(free), checksum = sum(free[, 1]^2 * free[, 2])),
      fit('edges + nodecov("score")', constraint)
    )
  }
  if (name %in% names(dependent)) {
    answers[[name]]$dependent <- fit(
      dependent[[name]], anywhere[6], control = long, eval.loglik = FALSE
    )
    answers[[name]]$dependent$constraint <- anywhere[6]
  }
  net[, ] <- 0
  given <- targets[[name]]
  answers[[name]]$targets <- c(
    fit(given[[1]], target.stats = given[[2]], control = long, eval.loglik = FALSE),
    list(target_stats = given[[2]])
  )
}
jsonlite::write_json(answers, "tests/statnet/constraints.json", auto_unbox = TRUE, digits = 6)
