# Simulates three small networks, and writes each with statnet's statistics and fits:
#   Rscript tests/statnet/cases.R
suppressMessages(library(ergm))
set.seed(1)

weighted <- function(name, decay = log(2), type = NULL) {
  more <- if (is.null(type)) "" else sprintf(", type='%s'", type)
  sprintf("%s(%.17g, fixed=TRUE%s)", name, decay, more)
}
model <- function(net, terms) as.formula(paste("net ~", paste(terms, collapse = " + ")))
value <- function(net, term) sum(summary(model(net, term)))

with_attributes <- function(net) {
  n <- network.size(net)
  net %v% "flag" <- rbinom(n, 1, 0.3)
  net %v% "team" <- sample(letters[1:4], n, replace = TRUE)
  net %v% "score" <- round(rnorm(n), 2)
  net
}

# EstimNetDirected's terms, by their definitions in docs/term-list.md.
directed_terms <- c(
  Arc = "edges", Reciprocity = "mutual", Isolates = "isolates", InTwoStars = "istar(2)",
  OutTwoStars = "ostar(2)", TwoPaths = "twopath", TransitiveTriangles = "ttriple",
  CyclicTriangles = "ctriple", `Sender(flag)` = "nodeofactor('flag')",
  `Receiver(flag)` = "nodeifactor('flag')", `Matching(team)` = "nodematch('team')",
  `Interaction(flag)` = "nodematch('flag', diff=TRUE, levels=2)",
  `MatchingReciprocity(team)` = "mutual(same='team')", `Diff(score)` = "absdiff('score')",
  `ContinuousSender(score)` = "nodeocov('score')", `ContinuousReceiver(score)` = "nodeicov('score')"
)
undirected_terms <- c(
  Edge = "edges", Isolates = "isolates", TwoStars = "kstar(2)",
  `Matching(team)` = "nodematch('team')", `Diff(score)` = "absdiff('score')"
)
two_mode_terms <- c(
  Edge = "edges", Isolates = "isolates", BipartiteTwoStarsA = "b1star(2)",
  BipartiteTwoStarsB = "b2star(2)", ThreePaths = "threetrail"
)

alternating <- function(net, decay) {
  gw <- function(name, type = NULL) value(net, weighted(name, decay, type))
  stars <- function(name, ends = 1) exp(decay) * (ends * network.edgecount(net) - gw(name))
  c(list(lambda = exp(decay)), if (is.bipartite(net)) {
    list(
      BipartiteAltStarsA = stars("gwb1degree"), BipartiteAltStarsB = stars("gwb2degree"),
      BipartiteAltKCyclesA = gw("gwb2dsp"), BipartiteAltKCyclesB = gw("gwb1dsp")
    )
  } else if (is.directed(net)) {
    list(
      AltInStars = stars("gwidegree"), AltOutStars = stars("gwodegree"),
      AltKTrianglesT = gw("gwesp", "OTP"), AltKTrianglesC = gw("gwesp", "ITP"),
      AltKTrianglesD = gw("gwesp", "ISP"), AltKTrianglesU = gw("gwesp", "OSP"),
      AltTwoPathsT = gw("gwdsp", "OTP"), AltTwoPathsD = gw("gwdsp", "ISP") / 2,
      AltTwoPathsU = gw("gwdsp", "OSP") / 2
    )
  } else {
    list(AltStars = stars("gwdegree", 2), AltKTriangles = gw("gwesp"), AltTwoPaths = gw("gwdsp"))
  })
}

statnet_statistics <- function(net, plain) {
  both <- function(name, type = NULL) weighted(name, c(log(2), 0.25), type)
  terms <- if (is.bipartite(net)) {
    sapply(c("gwb1degree", "gwb2degree", "gwb1dsp", "gwb2dsp"), both)
  } else if (is.directed(net)) {
    partners <- lapply(c("OTP", "ITP", "ISP", "OSP"), function(t) c(both("gwesp", t), both("gwdsp", t)))
    c(both("gwidegree"), both("gwodegree"), unlist(partners), "triadcensus(levels=TRUE)")
  } else {
    c(sapply(c("gwdegree", "gwesp", "gwdsp"), both), "triangle", "triadcensus(levels=TRUE)")
  }
  as.list(summary(model(net, c(unname(plain), terms))))
}

# `terms` are named as here. The third is the star term, which moves the first: see docs/python.md.
fitted <- function(net, terms) {
  long <- control.ergm(
    MCMC.interval = 2048, MCMC.samplesize = 4000, MCMLE.effectiveSize = NULL,
    MCMLE.termination = "none", MCMLE.maxit = 3
  )
  fit <- ergm(model(net, terms), eval.loglik = FALSE, control = long)
  mple <- ergm(model(net, terms), estimate = "MPLE", eval.loglik = FALSE)
  covariance <- unname(vcov(fit, "model"))
  ours <- diag(length(terms))
  ours[c(1, 3), 3] <- c(if (is.directed(net)) 1 else 2, -0.5)
  list(
    terms = names(coef(fit)),
    mcmle = list(estimate = unname(coef(fit)), se = sqrt(diag(covariance)), covariance = covariance),
    estimnet = list(
      terms = names(terms), lambda = 2, estimate = drop(ours %*% coef(fit)),
      se = sqrt(diag(ours %*% covariance %*% t(ours))), mple = drop(ours %*% coef(mple))
    )
  )
}

write_case <- function(name, empty, terms, theta, plain) {
  burn_in <- control.simulate.formula(MCMC.burnin = 1e6)
  net <- simulate(model(empty, terms), coef = theta, control = burn_in)
  folder <- file.path("tests/statnet", name)
  dir.create(folder, showWarnings = FALSE)
  save <- function(table, file) write.csv(table, file.path(folder, file), row.names = FALSE, quote = FALSE)
  ties <- as.edgelist(net)
  save(data.frame(source = ties[, 1], target = ties[, 2]), "edges.csv")
  nodes <- data.frame(id = seq_len(network.size(net)))
  for (column in c("flag", "team", "score")) nodes[[column]] <- net %v% column
  found <- list(
    software = paste("ergm", packageVersion("ergm")),
    files = list(format = "csv", edges = "edges.csv", nodes = "nodes.csv"),
    directed = is.directed(net), n_nodes = network.size(net), n_edges = nrow(ties),
    statistics = statnet_statistics(net, plain),
    estimnet_statistics = list(
      plain = lapply(plain, value, net = net),
      alternating = lapply(c(log(2), 0.25), alternating, net = net)
    )
  )
  if (is.bipartite(net)) {
    found$n_first_mode <- net %n% "bipartite"
    nodes$mode <- 1 + (nodes$id > found$n_first_mode)
  } else {
    found$fits <- list(fitted(net, terms))
  }
  save(nodes, "nodes.csv")
  jsonlite::write_json(found, file.path(folder, "reference.json"), auto_unbox = TRUE, digits = I(17))
}

write_case(
  "directed", with_attributes(network.initialize(100)),
  c(
    Arc = "edges", Reciprocity = "mutual", AltInStars = weighted("gwidegree"),
    AltKTrianglesT = weighted("gwesp", type = "OTP"), AltTwoPathsT = weighted("gwdsp", type = "OTP"),
    directed_terms[c("Receiver(flag)", "Matching(team)", "Diff(score)")]
  ),
  c(-3.2, 2, -0.6, 0.5, -0.1, 0.4, 1, -0.3), directed_terms
)
write_case(
  "undirected", with_attributes(network.initialize(120, directed = FALSE)),
  c(
    Edge = "edges", AltKTriangles = weighted("gwesp"), AltStars = weighted("gwdegree"),
    undirected_terms[c("Matching(team)", "Diff(score)")]
  ),
  c(-4.2, 0.5, 0.3, 1.2, -0.3), undirected_terms
)
write_case(
  "two-mode", with_attributes(network.initialize(65, directed = FALSE, bipartite = 40)),
  c("edges", weighted("gwb2degree")), c(-1.8, -1), two_mode_terms
)
