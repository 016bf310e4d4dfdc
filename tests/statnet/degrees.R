# Writes statnet's fits given the degrees, for tests/workflows/fit/test_given_degrees.py:
#   Rscript tests/statnet/degrees.R
suppressMessages(library(ergm))
options(cli.progress_show_after = Inf)
set.seed(1)
here <- "tests/statnet"

figures <- function(name, formula) {
  nodes <- read.csv(file.path(here, name, "nodes.csv"))
  edges <- read.csv(file.path(here, name, "edges.csv"))
  first <- if (is.null(nodes$mode)) FALSE else sum(nodes$mode == 1)
  net <- network.initialize(nrow(nodes), directed = name == "directed", bipartite = first)
  add.edges(net, match(edges$source, nodes$id), match(edges$target, nodes$id))
  for (column in names(nodes)[-1]) net %v% column <- nodes[[column]]
  model <- as.formula(paste("net ~", formula))
  steps <- function(init, draws, most) ergm(
    model, constraints = ~degrees, eval.loglik = FALSE,
    control = control.ergm(
      init = init, MCMC.interval = 6 * nrow(edges), MCMC.samplesize = draws,
      MCMLE.effectiveSize = NULL, MCMLE.termination = "none", MCMLE.maxit = most
    )
  )
  fit <- steps(coef(steps(NULL, 200, 3)), 2000, 1)
  error <- function(source) unname(sqrt(diag(vcov(fit, sources = source))))
  list(formula = formula, estimate = unname(coef(fit)), se = error("model"), mc_se = error("estimation"))
}

formulas <- c(
  directed = "mutual + gwesp(0.5, fixed=TRUE) + nodematch('team')",
  undirected = "gwesp(0.5, fixed=TRUE) + nodematch('team') + absdiff('score')",
  "two-mode" = "gwb1dsp(0.5, fixed=TRUE) + absdiff('score')"
)
found <- c(ergm = as.character(packageVersion("ergm")), Map(figures, names(formulas), formulas))
jsonlite::write_json(found, file.path(here, "degrees.json"), auto_unbox = TRUE, digits = 6, pretty = TRUE)
