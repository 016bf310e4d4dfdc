# Writes statnet's names and statistics for formulas on the networks of cases.R:
#   Rscript tests/statnet/formulas.R
suppressMessages(library(ergm))

read_case <- function(name) {
  file <- function(part) read.csv(file.path("tests/statnet", name, part))
  nodes <- file("nodes.csv")
  first_mode <- if (is.null(nodes$mode)) FALSE else sum(nodes$mode == 1)
  net <- network.initialize(nrow(nodes), directed = name == "directed", bipartite = first_mode)
  net[as.matrix(file("edges.csv"))] <- 1
  for (column in c("flag", "team", "score")) net %v% column <- nodes[[column]]
  net
}

anywhere <- c(
  'edges + isolates + nodecov("score") + absdiff(~score, pow=1) + absdiffcat("flag")',
  'nodefactor("team") + nodefactor("flag", levels=TRUE)', 'nodefactor("team", base=c(2, 3))',
  'nodefactor(attr="team", levels=-(1:2))', 'nodefactor("team", levels=c("d", "b"))',
  'nodefactor("team", base=0)', 'nodefactor("team", levels=-LARGEST)',
  'nodefactor("team", levels=c(TRUE, FALSE)) + nodefactor("flag", levels=I(0))',
  'nodefactor("team", levels=NULL) + nodefactor("flag", levels=SMALLEST)',
  'nodematch("team") + nodematch("team", diff=T, keep=c(1, 3))',
  'nodematch("team", TRUE, levels=-1) + nodematch("team", levels=2:3)',
  'nodemix("team")', 'nodemix("team", levels2=c(2, 5))', 'nodemix("team", base=1:3)',
  'nodemix("team", levels=2:3, levels2=TRUE)',
  'match("flag") + nodemain("flag") + offset(nodematch("team"))',
  'nodemix("flag", base=0)', 'nodemix("flag", base=NULL)', 'nodemix("flag", levels2=NULL)',
  'nodefactor(at="team", lev=-2) + nodematch("team", d=TRUE, k=2)', 'nodefactor("team", base=-1)'
)
one_mode <- c(
  "esp(0:3) + dsp(0:2) + nsp(0:2) + transitiveties + cyclicalties + triangles", "cycle(3:4)",
  "gwesp(0.25, fixed=TRUE) + gwdsp(log(2), TRUE) + gwnsp(decay=1, fixed=T) + twopath",
  "triadcensus + balance", "triadcensus(1:2)", "triadcensus(c(0, 3))", "triadcensus(levels=TRUE)",
  "triadcensus(c( 1,2))", "triadcensus(-3)", "triadcensus(-(1:2))", "triadcensus((0:1))",
  "gwesp(0.5, fix=TRUE) + gwdsp(d=0.5, f=T)"
)
formulas <- list(
  directed = c(
    anywhere, one_mode, 'mutual + asymmetric + mutual("flag") + mutual(same="team", levels=1:2)',
    "idegree(0:2) + odegree(c(1, 4)) + istar(2:3) + ostar(2) + ttriad + ctriple + m2star",
    "idegrange(c(0, 3), c(2, Inf)) + odegrange(2, 5) + odegrange(from=4) + cycle(2)",
    "gwidegree(0.5, fixed=TRUE) + gwodegree(1, fixed=TRUE)",
    'esp(1, type="ITP") + desp(0:1, "OSP") + esp(2, "ISP") + dsp(0:1, type="OSP") + dsp(1, "ISP")',
    'dgwesp(0.5, fixed=TRUE, type="ISP") + gwnsp(0.5, fixed=TRUE, type="OSP") + nsp(0:1, "ITP")',
    'triadcensus(c("021C", "300")) + transitive + intransitive + simmelian + nearsimmelian',
    "sender + receiver(nodes=c(2, 7))", "sender(base=2:99)",
    'nodeofactor("team", levels=1) + nodeifactor("team") + nodeicov("score") + nodeocov("score")'
  ),
  undirected = c(
    anywhere, one_mode, "degree(0:3) + kstar(1:3) + concurrent + concurrentties + threetrail",
    "degrange(0:1, 2:3) + degrange(3) + gwdegree(0.5, fixed=TRUE) + altkstar(2, fixed=TRUE)",
    "sociality", "sociality(nodes=3:4) + isolatededges"
  ),
  `two-mode` = c(
    anywhere[c(1:2, 10:14, 16)], "b1degree(0:1) + b2degree(3) + b1star(2) + b2star(2:3) + cycle(4)",
    "b1concurrent + b2concurrent + b1degrange(0, 2) + b2degrange(3) + b1dsp(0:2) + b2dsp(0:1)",
    "gwb1degree(0.5, TRUE) + gwb2degree(0.5, TRUE) + gwb1dsp(0.5, TRUE) + gwb2dsp(0.5, TRUE)",
    'b1factor("team") + b2factor("team", levels=1:2) + b1cov("score") + b2cov("score")'
  )
)
curved <- list(
  directed = 'gwesp(0.5) + gwdsp(fixed=F, type="OSP") + gwidegree()',
  undirected = "gwesp(0.5, fixed=FALSE) + gwnsp(fixed=FALSE) + gwdegree(fixed=FALSE)",
  `two-mode` = "gwb1degree(fixed=FALSE) + gwb2dsp(fixed=FALSE)"
)

found <- lapply(setNames(nm = names(formulas)), function(name) {
  net <- read_case(name)
  model <- function(terms) as.formula(paste("net ~", terms))
  statistics <- lapply(setNames(nm = formulas[[name]]), function(f) as.list(summary(model(f))))
  names <- list(param_names(ergm_model(model(curved[[name]]), net)))
  list(statistics = statistics, curved = setNames(names, curved[[name]]))
})
jsonlite::write_json(found, "tests/statnet/formulas.json", auto_unbox = TRUE, digits = I(15))

icuSetCollate(locale = "en_US")
levels <- c(
  "<18", "18-25", "18 - 25", "18+", "18_", "65+", ">65", "_a", "-a", "(none)", "[0,5)", "Éa", "ea",
  "Eb", "eb", "a b", "ab", "a_b", "a.b", "A", "a", "Øb", "oa", "oc", "z", "ß", "$5", "≤5", "~", "#1",
  "10", "9", "a10", "a9", "Å", "æ", "ł", "m", "€1", "“q", "1–2", "1-3"
)
jsonlite::write_json(sort(levels), "tests/statnet/level_order.json")

band <- factor(rep(c("high", "low", "mid"), 20), c("low", "mid", "high"), ordered = TRUE)
saveRDS(data.frame(id = 0:59, band = band), "tests/statnet/ordered.rds")
