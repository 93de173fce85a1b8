# Designs, replicate weights and calibration, and the correlation of a hidden trait.

for (file in c("store", "devices")) source(sprintf("r/common/%s.R", file))
suppressMessages(library(survey))
data <- transform(study("survey"), score = (answer - forced[[1]]) / (forced[[2]] - forced[[1]]))

clusters <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = data)
stages <- svydesign(~ psu + person, strata = ~stratum, fpc = ~ units + members, data = data)
raked <- calibrate(clusters, ~ group + x, c(33000, 16000, 1000), calfun = "raking", epsilon = 1e-13)
jackknife <- as.svrepdesign(clusters, "JKn", mse = TRUE)
fay <- svrepdesign(
  data = data, weights = ~weight, repweights = "fay[0-9]+", type = "Fay", rho = 0.3, mse = TRUE
)

direct <- function(design) {
  fit <- svyglm(direct ~ x + group, design, family = quasibinomial(), control = exactly)
  as_fitted("survey::svyglm", fit, NULL)
}
randomized <- function(formula, design) {
  family <- through(forced, family = quasibinomial)
  fit <- svyglm(formula, design, family = family, control = exactly)
  as_fitted("survey::svyglm, with the device in its link", fit, NULL)
}
single <- function(program, label, result) {
  figures(program, setNames(coef(result), label), vcov(result))
}

# A score's mean is the trait's, and so is that of the trait's square.
means <- svymean(~ score + x + xx + product, update(clusters, xx = x^2, product = score * x))
pearson <- quote((product - score * x) / sqrt(score * (1 - score) * (xx - x^2)))
correlation <- svycontrast(means, pearson)
domain <- svymean(~score, subset(clusters, x > 0))

store("surveys", list(
  clusters = direct(clusters),
  two_stages = direct(stages),
  raked = direct(raked),
  # svyglm's sandwich has the expected information, which is the observed one in a saturated model.
  clusters_device = randomized(answer ~ group, clusters),
  jackknife = randomized(answer ~ x + group, jackknife),
  fay = randomized(answer ~ x + group, fay),
  domain = single("survey::svymean, of the scores", "True", domain),
  correlation = single("survey::svycontrast, of the scores' moments", "x", correlation)
))
