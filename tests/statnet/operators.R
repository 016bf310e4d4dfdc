# Writes the names and statistics that ergm.multi and tergm give to formulas with their operators:
#   Rscript tests/statnet/operators.R
suppressMessages({
  library(ergm.multi)
  library(tergm)
})
options(ergm.term = list(cache.sp = FALSE))

# Four networks from one of cases.R, by the rule of tests/statnet/models.py. A sample's differ in size.
several <- function(name, is_series) lapply(0:3, function(k) {
  file <- function(part) read.csv(file.path("tests/statnet", name, part))
  nodes <- file("nodes.csv")
  nodes <- head(nodes, nrow(nodes) - 5 * k * !is_series)
  ties <- as.matrix(file("edges.csv"))
  i <- ties[, 1]
  j <- ties[, 2]
  first_mode <- if (is.null(nodes$mode)) FALSE else sum(nodes$mode == 1)
  net <- network.initialize(nrow(nodes), directed = name == "directed", bipartite = first_mode)
  net[ties[(i + 2 * j) %% 5 != k & pmax(i, j) <= nrow(nodes), ]] <- 1
  for (column in c("flag", "team", "score")) net %v% column <- nodes[[column]]
  net %n% "school" <- c("b", "a", "b", "C")[k + 1]
  net %n% "fee" <- c(2, 0, -1, 5)[k + 1]
  net
})

anywhere <- 'edges + isolates + meandeg + density + nodefactor("team") + absdiff("score"):nodematch("flag")'
terms <- list(
  directed = paste(
    anywhere, '+ mutual + asymmetric + gwesp(0.5, TRUE) + dsp(0:1) + nsp(0) + triadcensus(c(0:3, 8))',
    '+ idegree(0:1, by="flag") + odegree(0, by="team", homophily=TRUE) + cycle(4) + esp(1, type="RTP")',
    '+ F(~mutual + odegree(0), ~nodematch("flag")) + S(~edges + isolates, ~flag == 1)',
    '+ sender(nodes=2:3) + S(~edges + receiver(nodes=4), ~c(11:40))'
  ),
  undirected = paste(
    anywhere, '+ triangle + gwdsp(0.5, TRUE) + degree(0:1) + threetrail + triadcensus + cycle(4:5)',
    '+ S(~edges + b1degree(0), (flag == 1) ~ (flag == 0))'
  ),
  `two-mode` = paste(anywhere, '+ b1degree(0:1) + b2star(2) + b1dsp(0:1) + gwb2dsp(0.5, TRUE) + b1nodematch("team") + b2sociality(nodes=2)')
)
of_samples <- c(
  'N(~edges, ~I(n <= 90) + log(n/2), label="x") + N(~isolates, ~school) + edges',
  "N(~edges, ~0 + school) + N(~isolates, ~factor(fee > 0):n) + N(~meandeg, ~fee * n - n)",
  "N(~edges, ~poly(n, 2)) + N(~isolates, ~n - 1, subset=-1) + N(~density, subset=c(2, 4))",
  'N(~edges, ~factor(fee), subset=~school != "a") + N(~isolates, weights=~1 * (fee > 0))',
  "N(~edges + isolates, offset=~log(n))", "N(~edges, ~fee + offset(log(n)), ~n > 85)"
)
of_series <- c(
  "Form(~edges, lm=~.Time) + Diss(~edges, ~factor(.Time)) + edges + Change(~isolates, ~fee, ~.Time > 1)",
  "Persist(~edges, offset=~log(.TimeDelta + fee + 2))"
)

found <- lapply(setNames(nm = names(terms)), function(name) {
  counted <- function(net, formulas) lapply(setNames(nm = formulas), function(f) {
    as.list(summary(as.formula(paste("net ~", f))))
  })
  within <- function(operators, more = "") sprintf("%s(~%s%s)", operators, terms[[name]], more)
  first <- name == "directed"
  list(
    sample = counted(Networks(several(name, FALSE)), c(within("N", ", ~fee"), if (first) of_samples)),
    series = counted(
      NetSeries(several(name, TRUE)),
      c(within(c("Form", "Persist", "Diss", "Cross", "Change")), if (first) of_series)
    )
  )
})
jsonlite::write_json(found, "tests/statnet/operators.json", auto_unbox = TRUE, digits = I(12))
