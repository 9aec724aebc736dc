# The R peers: Rscript benchmarks/contenders/peers.R FUNCTION JOB_JSON, from the checkout's root.
# The job and the figures are those of benchmarks/job.py.

arguments <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::fromJSON(arguments[2])

terms <- c("delta_v", "belted", "airbag", "frontal", "female", "passenger", "age", "vehicle_age")
crashes <- read.csv("bayessev/data/bundled/nass_cds.csv.gz", na.strings = "")
crashes <- crashes[complete.cases(crashes[c("severity", terms)]), ]
if (job$smoke) crashes <- crashes[seq(1, nrow(crashes), by = 12), ]
crashes$severity <- factor(crashes$severity, c("O", "C", "B", "A", "K"), ordered = TRUE)
crashes$delta_v <- factor(crashes$delta_v)
crashes$psu <- factor(crashes$psu)

formula_of <- function(terms) reformulate(terms, "severity")

standardised <- function(frame) {
  frame[terms[-1]] <- lapply(frame[terms[-1]], function(x) (x - mean(x)) / sd(x))
  frame
}

timed_fit <- function(call) {
  first <- system.time(value <- call())[["elapsed"]]
  repeats <- system.time(
    later <- if (first > 3) first else replicate(3, system.time(call())[["elapsed"]])
  )[["elapsed"]]
  list(
    first_seconds = first, seconds = median(later), repeat_seconds = repeats,
    answer = list(as.numeric(value))
  )
}

# Tuned, it goes straight to clm.fit, with standardised covariates and a looser tolerance.
clm <- function() {
  loadNamespace("ordinal")
  link <- if (job$variant == "probit") "probit" else "logit"
  nominal <- switch(job$variant, partial = c("frontal", "female", "age"), generalized = terms)
  scale <- if (job$variant == "scale") c("belted", "frontal", "female", "age")
  location <- c("1", setdiff(terms, nominal))
  parts <- Filter(Negate(is.null), list(scale = scale, nominal = nominal))
  parts <- lapply(parts, reformulate)
  timed_fit(function() {
    if (!job$tuned) {
      given <- list(formula_of(location), data = quote(crashes), link = link)
      return(do.call(ordinal::clm, c(given, parts))$logLik)
    }
    frame <- standardised(crashes)
    matrices <- lapply(c(list(X = reformulate(location)), parts), model.matrix, data = frame)
    names(matrices) <- c(X = "X", scale = "S", nominal = "N")[names(matrices)]
    given <- list(y = frame$severity, link = link, control = list(gradTol = 1e-2, relTol = 1e-3))
    do.call(ordinal::clm.fit, c(given, matrices))$logLik
  })
}

# Tuned, it has standardised covariates and skips the Hessian, and so the standard errors.
clmm <- function() {
  suppressMessages(library(ordinal))
  model <- formula_of(c(terms, "(1 | psu)"))
  timed_fit(function() {
    frame <- if (job$tuned) standardised(crashes) else crashes
    ordinal::clmm(model, data = frame, Hess = !job$tuned)$logLik
  })
}

# Tuned as clmm is. Even as it comes, it gets the iterations that it needs to converge.
nnet <- function() {
  loadNamespace("nnet")
  timed_fit(function() {
    frame <- if (job$tuned) standardised(crashes) else crashes
    fit <- nnet::multinom(formula_of(terms), frame, Hess = !job$tuned, maxit = 1000, trace = FALSE)
    -fit$value
  })
}

# Tuned, it has the QR decomposition, starts at zero, and warms up for less long. Stan compiles
# the model in every process, which counts.
brms <- function() {
  suppressMessages(library(brms))
  if (dir.exists("/usr/include/boost")) rstan::rstan_options(boost_lib = "/usr/include")
  warmup <- if (job$smoke) 20 else if (job$tuned) 200 else 500
  fit <- brm(
    bf(formula_of(terms), decomp = if (job$tuned) "QR" else "none"), crashes, cumulative(),
    chains = 2, cores = 2, warmup = warmup, iter = warmup + if (job$smoke) 20 else 500,
    init = if (job$tuned) 0 else "random", seed = 1, refresh = 0,
    control = if (job$smoke) list(max_treedepth = 2)
  )
  draws <- as_draws_array(fit, variable = "^b_", regex = TRUE)
  table <- posterior::summarise_draws(draws, "mean", "rhat", "ess_bulk")
  list(
    ess = min(table$ess_bulk), r_hat = max(table$rhat),
    divergences = rstan::get_num_divergent(fit$fit),
    answer = table$mean[match(paste0("b_", terms[-1]), table$variable)]
  )
}

figures <- get(arguments[1])()
used <- intersect(c("ordinal", "nnet", "brms", "rstan"), loadedNamespaces())
figures$versions <- c(
  list(R = as.character(getRversion())),
  sapply(used, function(name) as.character(packageVersion(name)), simplify = FALSE)
)
cat("\nRESULT ", jsonlite::toJSON(figures, auto_unbox = TRUE, digits = NA), "\n", sep = "")
