# Run by statnet.py, in a model's folder: Rscript statnet_fits.R reference|time
# "reference" writes the network and a precise fit. "time" times a fit with the defaults.
suppressMessages(library(ergm))
data(florentine, sampson, samplk, faux.mesa.high, faux.magnolia.high, ecoli)
business <- as.matrix(flobusiness)

monks.missing <- samplike
monks.missing[c(1, 8, 15), ] <- NA
mesa.missing <- faux.mesa.high
silent <- seq(5, 205, by = 5)
mesa.missing[silent, silent] <- NA
monks.waves <- network(as.matrix(Matrix::bdiag(lapply(list(samplk1, samplk2, samplk3), as.matrix))))
monks.waves %v% "wave" <- rep(1:3, each = 18)
monks.waves %v% "group" <- rep(samplk1 %v% "group", 3)

model <- jsonlite::read_json("model.json")
formula <- as.formula(model$formula)
net <- eval(formula[[2]])
fit <- function(eval.loglik, ...) {
  ergm(formula,
    constraints = as.formula(model$constraints), offset.coef = unlist(model$offset_coef),
    eval.loglik = eval.loglik, control = control.ergm(init = unlist(model$init), ...)
  )
}
save <- function(figures, file) jsonlite::write_json(figures, file, auto_unbox = TRUE, digits = 6)
pairs <- function(ends, file) {
  write.csv(data.frame(source = ends[, 1], target = ends[, 2]), file, row.names = FALSE)
}

set.seed(1)
if (commandArgs(TRUE) == "time") {
  save(system.time(fit(eval.loglik = FALSE))[["elapsed"]], "time.json")
} else {
  pairs(as.edgelist(net), "edges.csv")
  if (network.naedgecount(net)) pairs(as.edgelist(is.na(net)), "unobserved.csv")
  if (grepl("business)", model$formula, fixed = TRUE)) {
    write.csv(cbind(which(business > 0, arr.ind = TRUE), 1), "business.csv", row.names = FALSE)
  }
  columns <- setdiff(list.vertex.attributes(net), c("na", "vertex.names"))
  nodes <- c(list(id = seq_len(network.size(net))), sapply(columns, \(a) net %v% a, simplify = FALSE))
  write.csv(data.frame(nodes), "nodes.csv", row.names = FALSE)

  # Longer than the defaults, as far as is affordable, so that a gap is not statnet's own noise.
  n <- network.size(net)
  bridges <- control.logLik.ergm(bridge.target.se = 0.15, bridge.nsteps = if (n < 300) 64 else 16)
  found <- if (n < 100) {
    model$init <- coef(fit(FALSE))
    fit(TRUE,
      MCMLE.effectiveSize = NULL, MCMLE.samplesize = 8192, MCMLE.interval = 512, MCMLE.maxit = 2,
      loglik = bridges
    )
  } else {
    fit(TRUE, MCMLE.last.boost = 16, loglik = bridges)
  }
  likelihood <- logLik(found)
  # Under these constraints it is counted from that of a network drawn uniformly.
  origin <- -switch(model$constraints,
    "~edges" = lchoose(network.dyadcount(net), network.edgecount(net)),
    "~odegrees" = sum(lchoose(n - 1, rowSums(as.matrix(net)))),
    "~idegrees" = sum(lchoose(n - 1, colSums(as.matrix(net)))),
    0
  )
  save(list(
    directed = is.directed(net),
    terms = I(names(coef(found))),
    estimate = I(unname(coef(found))),
    se = I(unname(sqrt(diag(vcov(found))))),
    mc_se = I(unname(sqrt(diag(vcov(found, sources = "estimation"))))),
    log_likelihood = as.numeric(likelihood) + origin,
    log_likelihood_mc_se = sqrt(sum(attr(likelihood, "vcov")))
  ), "reference.json")
}
