# Writes checks.json. Run it in this folder: Rscript checks.R PATH/TO/nass_cds.csv[.gz]
suppressMessages({library(survey); library(ordinal); library(VGAM)})
options(survey.lonely.psu = "adjust")
d <- na.omit(read.csv(commandArgs(TRUE)[1], na.strings = ""))
d$severity <- factor(d$severity, c("O", "C", "B", "A", "K"), ordered = TRUE)
d$severe <- as.integer(d$severity >= "A")
d$stratum <- ifelse(d$psu == 2, 9, d$psu %% 4)  # made up; stratum 9 has one PSU
small <- d[d$year == 2002, ]
terms <- severity ~ belted + female + age
tight <- list(reltol = 1e-14, maxit = 1000)
estimates <- function(fit) list(estimate = unname(coef(fit)), std_error = unname(SE(fit)))
out <- list(versions = paste(R.version.string, "survey", packageVersion("survey")))

stratified <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = d)
out$stratified <- estimates(svyolr(terms, stratified, control = tight))

clustered <- svydesign(~psu, weights = ~weight, data = d)
full <- svyglm(severe ~ belted + female + frontal + passenger, clustered, family = quasibinomial)
ratio <- regTermTest(full, ~frontal + passenger, method = "LRT", df = degf(clustered))
out$rao_scott <- list(ratio = ratio$chisq, design_effects = ratio$lambda)
wald <- regTermTest(full, ~passenger, df = degf(clustered))
out$design_wald <- list(statistic = c(wald$Ftest), p_value = c(wald$p))

general <- clm(severity ~ 1, nominal = ~belted + female + age, data = small)
out$parallel_wald <- sapply(c("belted", "female", "age"), simplify = FALSE, function(term) {
  own <- grep(term, names(coef(general)))
  change <- cbind(-1, diag(3))
  gap <- change %*% coef(general)[own]
  c(t(gap) %*% solve(change %*% vcov(general)[own, own] %*% t(change), gap))
})

small$level <- factor(small$severity, ordered = FALSE)
exact <- function(rows) vglm(level ~ belted + female + age, multinomial(refLevel = 1),
                             droplevels(rows), epsilon = 1e-12)
everything <- exact(small)
without <- exact(small[small$level != "A", ])
kept <- !grepl(":3$", names(coef(everything)))
gap <- coef(without) - coef(everything)[kept]
out$hausman_without_A <- c(gap %*% solve(vcov(without) - vcov(everything)[kept, kept], gap))

# The score test of frontal, from the gradient and Hessian of the larger model at the smaller's MLE.
nested <- clm(terms, data = small)
larger <- suppressWarnings(clm(update(terms, ~. + frontal), data = small, start = c(coef(nested), 0),
                               doFit = FALSE))
invisible(larger$clm.nll(larger))
gradient <- larger$clm.grad(larger)
out$score_frontal <- c(t(gradient) %*% solve(larger$clm.hess(larger), gradient))

by_year <- sapply(split(d, d$year), function(rows) logLik(clm(terms, data = rows)))
out$pooling_by_year <- 2 * (sum(by_year) - c(logLik(clm(terms, data = d))))
out$step_aic <- attr(terms(step(
  clm(severity ~ delta_v + belted + airbag + frontal + female + passenger + age + vehicle_age,
      data = small), trace = 0)), "term.labels")
jsonlite::write_json(out, "checks.json", auto_unbox = TRUE, digits = 8, pretty = TRUE)
