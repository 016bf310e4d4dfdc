# Writes statnet's names and statistics for formulas on the networks of cases.R:
#   Rscript tests/statnet/formulas.R
suppressMessages(library(ergm))
# With its cache, ergm 4.12 miscounts esp(type="RTP"): the count then depends on the nodes' order.
options(ergm.term = list(cache.sp = FALSE))

read_case <- function(name) {
  file <- function(part) read.csv(file.path("tests/statnet", name, part))
  nodes <- file("nodes.csv")
  first_mode <- if (is.null(nodes$mode)) FALSE else sum(nodes$mode == 1)
  net <- network.initialize(nrow(nodes), directed = name == "directed", bipartite = first_mode)
  net[as.matrix(file("edges.csv"))] <- 1
  for (column in c("flag", "team", "score")) net %v% column <- nodes[[column]]
  # Two covariates, which tests/preprocess/test_formulas.py makes by the same rule.
  ids <- nodes$id
  senders <- if (first_mode) ids[1:first_mode] else ids
  receivers <- if (first_mode) ids[-(1:first_mode)] else ids
  both <- function(f) outer(senders, receivers, function(i, j) f(i, j) * (i != j))
  net %n% "near" <- both(function(i, j) (i * j) %% 5 - 1)
  old <- both(function(i, j) (i + j) %% 3 == 0)
  net %n% "old" <- network(old, directed = name == "directed", bipartite = first_mode)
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
expressions <- c(
  "nodecov(~log(score + 5)) + absdiff(~score^2) + nodecov(~(score - mean(score)) / sd(score))",
  'nodefactor(~score > 0) + nodematch(~team %in% c("a", "b"), diff=TRUE) + nodecov(~flag == 1)',
  'nodefactor(c("flag", "team")) + nodematch(c("team", "flag")) + nodecov(c("flag", "score"))',
  'nodefactor("Side" ~ team) + nodefactor(~structure(flag, name="Mark"), levels=NULL)',
  "nodecov(~cbind(score, square=score^2)) + nodecov(~cbind(score + 1, score^3))",
  "nodecov(~poly(score, 2)) + nodecov(~cbind(score, score^2, deparse.level=2))",
  'nodecov(function(nw) nw %v% "score") + nodefactor(~ifelse(score < -1 | flag, "x y", team))',
  'nodefactor((~team) |> COLLAPSE_SMALLEST(2, "rest")) + nodefactor(I(1:5))',
  'nodefactor(~round(score), levels=-SMALLEST(2)) + nodefactor(~score > 1, levels=I(TRUE))',
  'nodefactor(~cut(score, c(-Inf, 0, 1, Inf))) + nodecov(~cut(flag, 0:2, right=FALSE))',
  'nodematch("team", keep=NULL, levels=2) + nodefactor("team", levels=3)'
)
pairs <- c(
  'density + meandeg + absdiff("score", pow=2) + absdiff("score", 0.5) + smalldiff("score", 0.5)',
  'smalldiff("flag", 1) + smalldiff("flag", 0)',
  'diff("score") + diff("score", 2, "h-t") + diff("score", pow=0) + diff("score", 3, "b2-b1")',
  'diff("score", sign.action="pos", pow=0.5) + diff("flag", 0, sign="abs") + diff("score", s="neg")',
  'mm("team")', 'mm(~score > 0, levels2=TRUE) + mm(flag ~ team, levels=TRUE ~ -1)',
  'mm(team ~ .) + mm(. ~ flag) + mm("team", levels=I(c("d", "b")), levels2=-2)',
  'mm("flag", levels2=matrix(c(FALSE, TRUE, FALSE, TRUE), 2)) + mm("team", levels2=cbind(3, 1:2))',
  'mm("flag", levels2=I(list(list(row=1, col=0), list(row=0, col=1))))',
  'nodemix("team", levels2=diag(4) == 1) + nodemix("flag", levels2=I(list(list(row=0, col=1))))',
  'attrcov("flag", matrix(c(1, -2, -2, 0.5), 2)) + attrcov("team", diag(1:4))',
  'nodecov("score"):nodematch("team") + nodefactor("team"):nodematch("flag", diff=TRUE)',
  'nodefactor("flag") * absdiff("score") * nodemix("flag") + edges:diff("score")',
  '(nodecov("score") + attrcov("team", diag(1:4))):(absdiff("score", 2) + nodecov(~score^2))',
  'edgecov("near"):nodecov("score") + edgecov("near") * edgecov(old) + dyadcov("near")',
  'hamming(old) + hamming(old):nodematch("flag")',
  'For(~absdiff(a, pow=.), . = 1:2, a = c("score", "flag")) + I(~edges) + I("nodecov(~flag)")',
  'nodecovrange("score") + nodefactordistinct("team") + nodefactordistinct("flag", levels=1)'
)
by_level <- function(p) gsub("@", p, c(
  '@degree(0:1, "flag") + @degree(2, by="team", levels=-1) + @degrange(c(0, 2), c(2, Inf), "flag")',
  '@degree(0:1, "flag", TRUE) + @degrange(1, by="team", homophily=TRUE, levels=1:2)',
  paste0('gw@degree(0.5, TRUE, "team") + ', if (p == "") "k" else p, 'star(1:3, "flag")')
))
one_mode <- c(
  "esp(0:3) + dsp(0:2) + nsp(0:2) + transitiveties + cyclicalties + triangles", "cycle(3:4)",
  "gwesp(0.25, fixed=TRUE) + gwdsp(log(2), TRUE) + gwnsp(decay=1, fixed=T) + twopath",
  "triadcensus + balance", "triadcensus(1:2)", "triadcensus(c(0, 3))", "triadcensus(levels=TRUE)",
  "triadcensus(c( 1,2))", "triadcensus(-3)", "triadcensus(-(1:2))", "triadcensus((0:1))",
  "gwesp(0.5, fix=TRUE) + gwdsp(d=0.5, f=T)", "cycle(5:6)",
  'triangle("flag") + triangle("team", diff=TRUE, levels=-1) + localtriangle(even)',
  'triangle("team", levels=1:2)'
)
operators <- function(terms, across) c(
  gsub("@", terms, c(
    'F(~@, ~!nodematch("flag"))', 'F(~@, ~absdiff("score") <= 1.5) + F(~edges, ~edgecov("near") > 1)',
    'S(~@, ~team != "b") + S(~F(~@, ~nodecov("score") > -1), ~score < 1)'
  )),
  'F(~edges + density + nodemix("flag"), ~nodecov("score"):nodematch("team") != 0)',
  'NodematchFilter(~edges + isolates, "flag") + offset(F(~edges, ~nodefactor("flag") == 1))',
  'S(~edges + density + nodefactor("team") + nodemix("flag") + nodecov(~score^2), ~team != "a")',
  if (across) c(
    'S(~edges + isolates + b1degree(0:1) + gwb2degree(0.5, TRUE) + cycle(4), (flag == 1) ~ (flag == 0))',
    'S(~b1dsp(0:1) + gwb2dsp(0.5, TRUE) + b1factor("team") + nodemix("team"), (score > 0) ~ (score < 0))',
    'S(~F(~b2star(2) + b1cov("score"), ~b2factor("flag")), (team == "a") ~ (team != "a"))',
    "S(~edges, ~-(1:9)) + S(~edges + isolates, ~c(3:40)) + S(~meandeg + b2degree(0), 31:60 ~ 1:20)",
    'transitiveties("flag") + cyclicalties("flag") + transitiveties("team", levels=1)'
  )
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
    'nodeofactor("team", levels=1) + nodeifactor("team") + nodeicov("score") + nodeocov("score")',
    expressions, pairs, by_level("i"), by_level("o"), "idegree1.5 + odegree1.5 + simmelianties",
    'esp(0:1, "RTP") + dsp(0:2, "RTP") + nsp(0:1, "RTP") + gwesp(0.5, TRUE, type="RTP")',
    'gwdsp(0.5, TRUE, type="RTP") + gwnsp(0.5, TRUE, type="RTP") + istar(2, "team", levels=1:2)',
    'mutual(by="team") + mutual("team", diff=TRUE, levels=-1) + asymmetric("team", keep=1:2)',
    'asymmetric("flag", diff=TRUE) + attrcov("flag", matrix(1:4, 2))',
    'ttriple("flag") + ctriple("flag") + ttriad("team", TRUE) + ctriple("flag", diff=TRUE)',
    'ttriple("team", levels=1:2) + ctriple("team", levels=1:2)',
    'nodeicovrange("score") + nodeocovrange("score") + nodeifactordistinct("team")',
    'nodeofactordistinct("team", levels=-1) + nodeocov("score"):nodeicov("score")',
    operators(paste(
      "edges + mutual + asymmetric + isolates + idegree(0:1) + ostar(2) + twopath + triangle +",
      'gwesp(0.5, TRUE) + esp(0:1, "ISP") + gwdsp(0.5, TRUE, type="OSP") + nsp(0:1, "ITP")'
    ), TRUE)
  ),
  undirected = c(
    anywhere, one_mode, "degree(0:3) + kstar(1:3) + concurrent + concurrentties + threetrail",
    "degrange(0:1, 2:3) + degrange(3) + gwdegree(0.5, fixed=TRUE) + altkstar(2, fixed=TRUE)",
    "sociality", "sociality(nodes=3:4) + isolatededges", expressions, pairs, by_level(""),
    'degree1.5 + opentriad + concurrent("team") + concurrentties("flag") + sociality("flag", nodes=1:9)',
    operators("edges + isolates + degree(0:1) + triangle + gwesp(0.5, TRUE) + dsp(0:1) + cycle(4)", TRUE)
  ),
  `two-mode` = c(
    anywhere[c(1:2, 10:14, 16)], "b1degree(0:1) + b2degree(3) + b1star(2) + b2star(2:3) + cycle(4)",
    "b1concurrent + b2concurrent + b1degrange(0, 2) + b2degrange(3) + b1dsp(0:2) + b2dsp(0:1)",
    "gwb1degree(0.5, TRUE) + gwb2degree(0.5, TRUE) + gwb1dsp(0.5, TRUE) + gwb2dsp(0.5, TRUE)",
    'b1factor("team") + b2factor("team", levels=1:2) + b1cov("score") + b2cov("score")',
    expressions[1:3], pairs, by_level("b1"), by_level("b2"), "cycle(6) + opentriad + degree1.5",
    "dsp(0:1) + nsp(0:2) + gwnsp(0.5, TRUE) + altkstar(2, TRUE) + sociality(nodes=c(2, 50))",
    'b1mindegree(0:2) + b2mindegree(3) + b1concurrent("flag") + b2concurrent("team", levels=1:2)',
    'b1sociality + b2sociality(nodes=c(1, 3)) + nodemix("team", b1levels=1:2, b2levels=-1)',
    'b1nodematch("team") + b2nodematch("team", diff=TRUE) + b1nodematch("flag", keep=1)',
    'b1nodematch("team", beta=0.5) + b2nodematch("flag", beta=0) + b1nodematch("flag", TRUE, alpha=0.5)',
    'b2nodematch("flag", alpha=0) + b1nodematch("flag", byb2attr="team")',
    'b2nodematch("flag", diff=TRUE, beta=0.3, byb1attr="flag")',
    'b1starmix(2, "team") + b2starmix(2, "flag", base=1) + b2starmix(3, "team", diff=FALSE)',
    'b1starmix(2, "flag", diff=FALSE, base=1) + b2starmix(1, "team")',
    'b1twostar("flag", "team") + b2twostar("flag") + b2twostar("team", "flag", b1levels=2:3, levels2=-1)',
    'b1covrange("score") + b2covrange("score") + b1factordistinct("team") + b2factordistinct("team")',
    operators('edges + isolates + b1degree(0:1) + b2star(2) + b1dsp(0:1) + gwb2dsp(0.5, TRUE)', FALSE)
  )
)
curved <- list(
  directed = 'gwesp(0.5) + gwdsp(fixed=F, type="OSP") + gwidegree() + gwnsp(type="RTP")',
  undirected = "gwesp(0.5, fixed=FALSE) + gwnsp(fixed=FALSE) + gwdegree(fixed=FALSE) + F(~gwesp, ~edges)",
  `two-mode` = "gwb1degree(fixed=FALSE) + gwb2dsp(fixed=FALSE)"
)

found <- lapply(setNames(nm = names(formulas)), function(name) {
  net <- read_case(name)
  old <- net %n% "old"
  even <- 1 * (outer(1:network.size(net), 1:network.size(net), "+") %% 2 == 0)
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

kin <- first <- network.initialize(3)
network.vertex.names(first) <- network.vertex.names(kin) <- c("cy", "al", "bo")
first[cbind(1:2, 2:3)] <- 1
kin[2, 3, names.eval = "years", add.edges = TRUE] <- 7
first %n% "km" <- matrix(1:9, 3)
first %n% "kin" <- kin
first %v% "senior" <- c(TRUE, FALSE, FALSE)
first %v% "grade" <- c("9", "10", "9")
second <- first
second %n% "km" <- 10 * matrix(1:9, 3)
loose <- t(matrix(1:9, 3))
clubs <- network(rbind(c(1, 0, 1, 0), c(0, 1, 0, 1)), bipartite = 2, directed = FALSE)
clubs %n% "fee" <- matrix(1:8, 2)
save(first, second, loose, clubs, file = "tests/statnet/kept.RData")
