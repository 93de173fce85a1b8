# The score scan. A multinomial logit is a conditional logit on a copy of each person for each
# state, and coxph reports the score test at its starting values.

for (file in c("store", "subtypes")) source(sprintf("r/common/%s.R", file))
library(survival)
data <- with_subtype(study("tumours"))

# The null model has the second stage `null`, and the variant has `tested`.
score_tests <- function(rows, null, tested) {
  fit <- function(f, ...) coxph(Surv(rep(1, nrow(f)), event) ~ f + strata(person), rows, ...)
  kept <- cbind(model.matrix(~ factor(under), rows)[, -1], features(rows, rows$under, stage = null))
  start <- c(coef(fit(kept, control = closely)), numeric(ncol(tested)))
  sapply(c("g0", "g1", "g2"), function(variant) {
    fit(cbind(kept, features(rows, rows$under, variant, tested)), init = start, iter.max = 0)$score
  })
}

everyone <- copies(data, 0:6)
contrasts <- second_stage[, -1]
any_effect <- score_tests(everyone, second_stage, second_stage)
common <- score_tests(everyone, second_stage, second_stage[, 1, drop = FALSE])
heterogeneity <- score_tests(copies(subset(data, case == 1)), contrasts, contrasts)

store("scans", list(additive = list(
  program = "survival::coxph's score test, on a copy of each person for each state",
  table = data.frame(
    statistic = any_effect,
    pvalue = pchisq(any_effect, 4, lower.tail = FALSE),
    common_pvalue = pchisq(common, 1, lower.tail = FALSE),
    heterogeneity_pvalue = pchisq(heterogeneity, 3, lower.tail = FALSE)
  )
)))
