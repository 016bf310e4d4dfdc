# Run by several.py, in a model's folder: Rscript ergm_multi_fits.R VILLAGES
# It writes the networks, times a fit with the defaults, and makes that fit more precise.
suppressMessages(library(ergm.multi))
data(Goeyvaerts)
households <- Filter(\(g) g %n% "included", Goeyvaerts)
weekdays <- Filter(\(g) g %n% "weekday", households)
weekends <- Filter(\(g) !(g %n% "weekday"), households)

of_villages <- \(file) split(rows <- read.csv(file.path(commandArgs(TRUE), file)), rows$village)
villages <- unname(Map(
  \(edges, nodes) network(edges[-1], vertices = nodes[-1]),
  of_villages("edges.csv"), of_villages("nodes.csv")
))[1:6]
villages.missing <- lapply(villages, \(g) {
  g[seq(3, network.size(g), by = 10), ] <- NA
  g
})

model <- jsonlite::read_json("model.json")
networks <- get(model$networks)
write_rows <- function(file, rows_of) {
  rows <- Map(\(k, g) data.frame(network = rep(k, nrow(rows_of(g))), rows_of(g)), seq_along(networks), networks)
  if (nrow(rows <- do.call(rbind, rows))) write.csv(rows, file, row.names = FALSE)
}
pairs <- \(g) data.frame(source = as.edgelist(g)[, 1], target = as.edgelist(g)[, 2])
write_rows("edges.csv", pairs)
write_rows("unobserved.csv", \(g) pairs(is.na(g)))
write_rows("nodes.csv", \(g) {
  columns <- setdiff(list.vertex.attributes(g), c("na", "vertex.names"))
  data.frame(id = seq_len(network.size(g)), sapply(columns, \(a) g %v% a, simplify = FALSE))
})
write_rows("networks.csv", \(g) data.frame(weekday = isTRUE(g %n% "weekday")))

combined <- Networks(networks)
fit <- function(...) {
  ergm(as.formula(paste("combined ~", model$formula)),
    constraints = as.formula(model$constraints), eval.loglik = FALSE, control = control.ergm(...)
  )
}
set.seed(1)
seconds <- sum(system.time(found <- fit())[1:2])
# Longer than the defaults, so that a gap is not mostly ergm.multi's own noise.
found <- fit(
  init = coef(found), MCMLE.effectiveSize = NULL, MCMLE.samplesize = 2048 * model$longer,
  MCMLE.interval = 2048, MCMLE.maxit = 1
)
jsonlite::write_json(list(
  directed = is.directed(networks[[1]]),
  terms = I(names(coef(found))),
  estimate = I(unname(coef(found))),
  se = I(unname(sqrt(diag(vcov(found))))),
  mc_se = I(unname(sqrt(diag(vcov(found, sources = "estimation"))))),
  seconds = seconds
), "reference.json", auto_unbox = TRUE, digits = 6)
