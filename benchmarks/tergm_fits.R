# Run by several.py, in a model's folder: Rscript tergm_fits.R MONKS
# It writes the waves, times a fit with the defaults, and makes that fit more precise.
suppressMessages(library(tergm))
set.seed(1)
of_monks <- \(file) read.csv(file.path(commandArgs(TRUE), file))
monks <- function() {
  edges <- of_monks("edges.csv")
  unname(lapply(split(edges[-1], edges$wave), network, vertices = of_monks("nodes.csv")))
}
monks.missing <- function() {
  waves <- monks()
  waves[[3]][c(2, 9, 16), ] <- NA
  waves
}
simulated <- function(n, directed, count, terms, coef) {
  wave <- network.initialize(n, directed = directed)
  wave %v% "group" <- rep(1:4, length.out = n)
  step <- function(wave, t) {
    drawn <- simulate(reformulate(terms, "wave"), coef = coef, dynamic = TRUE, output = "final")
    wave[, ] <- 0
    wave[as.edgelist(drawn)] <- 1
    wave
  }
  tail(Reduce(step, seq_len(count + 3), wave, accumulate = TRUE), count)
}
closing <- 'Form(~edges + nodematch("group") + gwesp(0.25, fixed=TRUE)) + Persist(~edges)'
undirected <- \() simulated(80, FALSE, 4, closing, c(-4.8, 1, 0.4, 0.3))
large <- \() simulated(500, FALSE, 3, closing, c(-6.6, 1, 1, 0.3))
directed <- \() simulated(
  120, TRUE, 4, "Form(~edges + mutual + gwesp(0.25, fixed=TRUE)) + Persist(~edges + mutual)",
  c(-5.2, 3.5, 0.5, -0.2, 0.5)
)

model <- jsonlite::read_json("model.json")
waves <- get(model$networks)()
write_rows <- function(file, rows_of) {
  rows <- lapply(seq_along(waves), \(t) cbind(network = rep(t, nrow(own <- rows_of(waves[[t]]))), own))
  if (nrow(rows <- do.call(rbind, rows))) write.csv(rows, file, row.names = FALSE)
}
pairs <- \(g) data.frame(source = as.edgelist(g)[, 1], target = as.edgelist(g)[, 2])
write_rows("edges.csv", pairs)
write_rows("unobserved.csv", \(g) pairs(is.na(g)))
write_rows("nodes.csv", \(g) data.frame(id = seq_len(network.size(g)), group = g %v% "group"))

fit <- function(...) {
  tergm(as.formula(paste("waves ~", model$formula)),
    estimate = "CMLE", times = seq_along(waves), eval.loglik = FALSE,
    control = control.tergm(CMLE.ergm = control.ergm(...))
  )
}
seconds <- sum(system.time(found <- fit())[1:2])
# Longer than the defaults, so that a gap is not mostly tergm's own noise.
interval <- switch(model$networks, undirected = 2048, directed = 4096, large = 8192, 512)
found <- fit(
  init = coef(found), MCMLE.effectiveSize = NULL, MCMLE.samplesize = 4096 * model$longer,
  MCMLE.interval = interval, MCMLE.maxit = 1, obs.MCMLE.samplesize = 4096
)
jsonlite::write_json(list(
  directed = is.directed(waves[[1]]),
  terms = I(names(coef(found))),
  estimate = I(unname(coef(found))),
  se = I(unname(sqrt(diag(vcov(found))))),
  mc_se = I(unname(sqrt(diag(vcov(found, sources = "estimation"))))),
  seconds = seconds
), "reference.json", auto_unbox = TRUE, digits = 6)
