# Writes statnet's figures for tests/workflows/fit/test_folds.py and test_pseudolikelihood.py:
#   Rscript tests/statnet/folds.R FOLDER
# FOLDER holds polblogs/ and netscience/, each with edges.csv and nodes.csv.
suppressMessages(library(ergm))
set.seed(1)
here <- "tests/statnet"

read_network <- function(folder, directed) {
  nodes <- read.csv(file.path(folder, "nodes.csv"))
  edges <- read.csv(file.path(folder, "edges.csv"))
  net <- network.initialize(nrow(nodes), directed = directed)
  add.edges(net, match(edges$source, nodes$id), match(edges$target, nodes$id))
  for (column in names(nodes)[-1]) net %v% column <- nodes[[column]]
  net
}

figures <- function(terms, net, ...) {
  fit <- ergm(as.formula(paste("net ~", paste(terms, collapse = " + "))), eval.loglik = FALSE, ...)
  list(terms = terms, estimate = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit, "model")))))
}

weighted <- function(name, more = "") sprintf("%s(0.6931471805599453, fixed=TRUE%s)", name, more)
directed <- c(
  "edges", "mutual", weighted("gwidegree"),
  weighted("gwesp", ", type='OTP'"), weighted("gwdsp", ", type='OTP'")
)
undirected <- c("edges", weighted("gwdegree"), weighted("gwesp"), weighted("gwdsp"))

# The first of four folds, from each node's colour at seed 1.
school <- read_network("examples/school", TRUE)
colours <- scan(file.path(here, "colours.txt"), quiet = TRUE)
in_fold <- outer(colours, colours, "+") %% 4 == 0 & !diag(length(colours))
free <- network(in_fold * 1, directed = TRUE)
terms <- c(directed, "nodematch('class')", "absdiff('score')")
long <- control.ergm(
  MCMC.interval = 2048, MCMC.samplesize = 4000, MCMLE.effectiveSize = NULL,
  MCMLE.termination = "none", MCMLE.maxit = 3
)

# The check that the estimate exists takes far longer than the regression.
mple <- function(...) figures(..., estimate = "MPLE", control = control.ergm(MPLE.check = FALSE))

public <- commandArgs(trailingOnly = TRUE)[1]
found <- list(
  ergm = as.character(packageVersion("ergm")),
  fold = figures(terms, school, constraints = ~ fixallbut(free), control = long),
  mple = list(
    school = mple(terms, school),
    netscience = mple(undirected, read_network(file.path(public, "netscience"), FALSE)),
    polblogs = mple(
      c(directed, weighted("gwodegree"), "nodematch('conservative')"),
      read_network(file.path(public, "polblogs"), TRUE)
    )
  )
)
jsonlite::write_json(found, file.path(here, "figures.json"), auto_unbox = TRUE, digits = 8, pretty = TRUE)
