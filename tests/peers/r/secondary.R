# SecondaryOutcome, as a sample in two phases.

source("r/common/store.R")
suppressMessages(library(survey))
data <- transform(study("two_phases"), person = seq_along(case), sampled = !is.na(ill))
design <- twophase(list(~person, ~person),
  strata = list(NULL, ~case), subset = ~sampled, data = data
)
# rrstats always calibrates to the strata too.
raked <- calibrate(design, ~ case + exposure + x, phase = 2, calfun = "raking", epsilon = 1e-13)

two_phase <- function(outcome, family, on = design) {
  fit <- svyglm(reformulate(c("exposure", "x"), outcome), on, family = family, control = exactly)
  as_fitted("survey::svyglm, on survey::twophase", fit, NULL)
}

known_weights <- function(formula, weight) {
  data$weight <- weight
  fit <- glm(formula, quasibinomial, data, weight, control = exactly)
  figures("stats::glm, weighted", coef(fit), sandwich::sandwich(fit), errors = "sandwich::sandwich")
}
sampling <- 1 / ave(data$sampled, data$case)
propensity <- fitted(glm(exposure ~ x, binomial, data, control = exactly))

store("secondary", list(
  binomial = two_phase("ill", quasibinomial()),
  poisson = two_phase("visits", quasipoisson()),
  gaussian = two_phase("level", gaussian()),
  calibrated = two_phase("ill", quasibinomial(), raked),
  known_weights = known_weights(ill ~ exposure + x, sampling),
  propensity = known_weights(ill ~ exposure, sampling / dbinom(data$exposure, 1, propensity))
))
