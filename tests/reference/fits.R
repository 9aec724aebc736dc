# Refit the entries of fits.json that R's ordinal and nnet can fit, and check that they agree.
# From the project's root: Rscript tests/reference/fits.R [--mixed]
# --mixed adds the random intercept by PSU, which takes minutes.
library(ordinal)
stored <- jsonlite::fromJSON("tests/reference/fits.json")
data <- read.csv(list.files("bayessev", "^nass_cds.csv.gz$", recursive = TRUE, full.names = TRUE))
data$severity <- factor(data$severity, c("O", "C", "B", "A", "K"), ordered = TRUE)
data$delta_v <- factor(data$delta_v)
f <- as.formula(stored$F)
data <- data[complete.cases(data[all.vars(f)]), ]
covariates <- data[all.vars(f)[-1]]

agree <- function(what, found, expected, tolerance) {
  gap <- max(abs(found - expected))
  cat(sprintf("%-62s largest difference %.1e\n", what, gap))
  stopifnot(length(found) == length(expected), gap < tolerance)
}

check <- function(name, fit) {
  entry <- stored[[name]]
  agree(paste(name, "log-likelihood"), as.numeric(logLik(fit)), entry$log_likelihood, 1e-3)
  if (!is.null(entry$estimate_and_se)) {
    found <- coef(summary(fit))[, 1:2]
    agree(paste(name, "estimates and errors"), found, do.call(rbind, entry$estimate_and_se), 1e-4)
  }
  if (!is.null(entry$first_rows)) {
    first <- covariates[1:3, ]
    found <- if (inherits(fit, "clm")) predict(fit, first)$fit else predict(fit, first, "probs")
    agree(paste(name, "first rows"), found, entry$first_rows, 1e-5)
  }
}

logit <- clm(f, data = data)
check("ordered_logit", logit)
check("ordered_probit", clm(f, data = data, link = "probit"))
check("heteroscedastic", clm(f, scale = ~ belted + frontal + female + age, data = data))
parallel <- update(f, ~ . - frontal - female - age)
check("partial_proportional", clm(parallel, nominal = ~ frontal + female + age, data = data))
check("generalized", clm(severity ~ 1, nominal = f[-2], data = data))
check("multinomial", nnet::multinom(f, data, maxit = 1000, reltol = 1e-14, trace = FALSE))

at <- function(...) predict(logit, transform(covariates, ...))$fit
speed <- function(k) factor(levels(data$delta_v)[k], levels(data$delta_v))
slope <- (at(age = age + 1e-4) - at(age = age - 1e-4)) / 2e-4
effects <- list(
  at(belted = 1) - at(belted = 0),
  at(belted = 1) / at(belted = 0) - 1,
  at(delta_v = speed(5)) - at(delta_v = speed(1)),
  slope,
  slope * data$age / at(age = age)
)
expected <- stored$ordered_logit$effects_averaged_over_rows
for (k in seq_along(effects)) agree(names(expected)[k], colMeans(effects[[k]]), expected[[k]], 1e-5)

if ("--mixed" %in% commandArgs()) {
  data$psu <- factor(data$psu)
  check("random_intercept_by_psu", clmm(update(f, ~ . + (1 | psu)), data = data))
}
