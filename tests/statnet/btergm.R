# Writes series/: five simulated waves, and the pseudo-likelihood estimates that btergm defines.
# Those are of one logistic regression on ergmMPLE's rows of all the waves that have a past, with
# the nodes of each that were in the earlier wave too. Run it in this folder: Rscript btergm.R
suppressMessages(library(ergm))
set.seed(1)
n <- 30
team <- rep(c("a", "b", "c"), length.out = n)
near <- matrix(rbinom(n^2, 1, 0.2) * sample(1:3, n^2, TRUE), n) * (1 - diag(n))
present <- list(1:28, 1:29, 2:29, 2:30, c(1, 3:30)) # 1 leaves and comes back
waves <- list(matrix(rbinom(n^2, 1, 0.1), n) * (1 - diag(n)))
for (t in 2:5) {
  last <- waves[[t - 1]]
  odds <- -3.2 + 3 * last + t(last) + outer(team, team, "==") + 0.1 * t * (near > 0)
  waves[[t]] <- matrix(rbinom(n^2, 1, plogis(odds)), n) * (1 - diag(n))
}
for (t in 1:5) waves[[t]][-present[[t]], ] <- waves[[t]][, -present[[t]]] <- 0

pooled <- function(terms, covariates, lags, directed = TRUE) {
  seen <- if (directed) waves else lapply(waves, \(wave) pmax(wave, t(wave)))
  rows <- lapply((max(lags) + 1):5, function(t) {
    kept <- Reduce(intersect, present[c(t, t - lags)])
    net <- network(seen[[t]][kept, kept], directed = directed)
    net %v% "team" <- team[kept]
    x <- lapply(covariates(\(lag) seen[[t - lag]], t), \(one) (one + 0 * near)[kept, kept])
    extra <- sprintf("edgecov(x[[%d]])", seq_along(x))
    with(ergmMPLE(reformulate(c(terms, extra), "net")), cbind(response, weights, predictor))
  })
  rows <- do.call(rbind, rows)
  found <- glm.fit(rows[, -(1:2)], rows[, 1], rows[, 2], family = binomial(), control = list(epsilon = 1e-12))
  unname(found$coefficients)
}
model <- function(terms, temporal, covariates, lags = 1, directed = TRUE) {
  list(
    formula = paste(terms, "+", temporal), directed = directed,
    estimates = pooled(terms, covariates, lags, directed)
  )
}
closure <- 'edges + mutual + gwesp(0.5, fixed=TRUE) + nodematch("team")'
models <- list(
  model(closure, "memory + delrecip + timecov()", \(y, t) list(2 * y(1) - 1, t(y(1)), t)),
  model(
    "edges + istar(2)", 'memory(type = "autoregression", lag = 2) + delrecip(mutuality = TRUE)',
    \(y, t) list(y(2), 2 * t(y(1)) - 1), 1:2
  ),
  model(
    "edges + ttriple", 'memory("innovation") + timecov(near, transform = function(t) 1 + t^2)',
    \(y, t) list(1 - y(1), near * (1 + t^2))
  ),
  model("edges + mutual", "delrecip(lag = 2)", \(y, t) list(t(y(2))), 2),
  model(
    "edges + triangle", 'memory("loss") + timecov(minimum = 3, maximum = 4, transform = sqrt)',
    \(y, t) list(-y(1), sqrt(t) * (t %in% 3:4)),
    directed = FALSE
  ),
  model("edges + mutual", "timecov()", \(y, t) list(t), 0)
)

dir.create("series", showWarnings = FALSE)
save <- function(table, file) write.csv(table, file.path("series", file), row.names = FALSE, quote = FALSE)
pairs <- function(x) setNames(as.data.frame(which(x > 0, arr.ind = TRUE)), c("source", "target"))
save(do.call(rbind, lapply(1:5, \(t) cbind(wave = t, pairs(waves[[t]])))), "edges.csv")
save(data.frame(wave = rep(1:5, lengths(present)), id = unlist(present), team = team[unlist(present)]), "nodes.csv")
save(cbind(pairs(near), value = near[near > 0]), "near.csv")
jsonlite::write_json(models, "series/btergm.json", auto_unbox = TRUE, digits = 8)
