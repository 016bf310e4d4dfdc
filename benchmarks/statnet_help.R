# Collects the formulas that the examples of ergm's help pages and its vignettes hand to ergm:
#   Rscript benchmarks/statnet_help.R FOLDER
# The code is run with the fitting functions replaced by one that takes notes. Each formula's
# network and covariates are saved, with the statistics that ergm gives it.
suppressMessages(library(ergm))
folder <- commandArgs(TRUE)[1]
options(ergm.term = list(cache.sp = FALSE))
pdf(NULL)
found <- list()

note <- function(formula, ..., response = NULL, constraints = ~., basis = NULL) {
  net <- if (is.null(basis)) statnet.common::eval_lhs.formula(formula) else basis
  if (!is.network(net) || !is.null(response)) return(NULL)
  terms <- deparse1(formula[[length(formula)]])
  rules <- deparse1(constraints)
  key <- paste(deparse1(formula), rules)
  if (!is.null(found[[key]])) return(net)
  counts <- summary_formula(formula, basis = net)
  used <- c(all.vars(formula[[length(formula)]]), all.vars(constraints))
  objects <- mget(used, environment(formula), inherits = TRUE, ifnotfound = list(NULL))
  on_pairs <- vapply(objects, \(x) is.network(x) || is.matrix(x) && length(x) > 100, TRUE)
  variables <- Filter(\(x) is.atomic(x) && length(x), objects[!on_pairs])
  objects <- objects[on_pairs]
  file <- sprintf("%d.RData", length(found) + 1)
  save(list = c("net", names(objects)), envir = list2env(c(list(net = net), objects)),
       file = file.path(folder, file))
  model <- ergm_model(formula, net)
  found[[key]] <<- list(
    source = source, file = file, terms = terms, constraints = rules, variables = variables,
    two_mode = is.bipartite(net), curved = is.curved(model),
    names = I(param_names(model)), statistics = I(unname(counts))
  )
  net
}

stand_ins <- new.env()
for (name in c("ergm", "ergmMPLE", "ergm.allstats", "ergm.exact", "ergm.godfather", "ergm_model",
               "ergm.bridge.llr", "gof", "san", "simulate", "summary")) {
  stand_ins[[name]] <- function(formula, ...) if (inherits(formula, "formula")) note(formula, ...)
}

pages <- tools::Rd_db("ergm")
scripts <- lapply(pages, function(page) {
  tools::Rd2ex(page, file <- tempfile(), commentDontrun = FALSE, commentDonttest = FALSE)
  file
})
vignettes <- list.files(system.file("doc", package = "ergm"), "\\.R$", full.names = TRUE)
scripts <- c(Filter(file.exists, scripts), setNames(vignettes, basename(vignettes)))
for (source in names(scripts)) {
  set.seed(1)
  own <- new.env(parent = stand_ins)
  for (line in tryCatch(parse(scripts[[source]]), error = function(e) NULL)) {
    done <- try(capture.output(suppressMessages(suppressWarnings(eval(line, own)))), silent = TRUE)
    # Most of these use a fit, of which there is none.
    if (inherits(done, "try-error") && "~" %in% all.names(line)) message(deparse1(line), "\n", done)
  }
}
jsonlite::write_json(unname(found), file.path(folder, "formulas.json"), auto_unbox = TRUE, digits = I(15))
