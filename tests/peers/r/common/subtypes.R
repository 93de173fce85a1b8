# Six subtypes, and the columns that the additive second stage gives a person under each.

subtypes <- expand.grid(grade = 1:3, er = 0:1)
second_stage <- with(subtypes, cbind(1, er, grade == 2, grade == 3))
colnames(second_stage) <- c("", ":er[T.1]", ":grade[T.2]", ":grade[T.3]")

# The same, under the names of the characteristics that have gaps.
seen_stage <- `colnames<-`(second_stage, sub("[", "_seen[", colnames(second_stage), fixed = TRUE))

# A study in which `subtype` is a row of `subtypes`, or 0 for someone who is not a case.
with_subtype <- function(data) {
  transform(data, person = seq_along(case), subtype = ifelse(case == 1, 3 * er + grade, 0))
}

# `under` is each row's subtype. Under 0, all of its columns are 0.
features <- function(rows, under, covariates = c("x", "group"), stage = second_stage) {
  z <- rbind(0, stage)[under + 1, , drop = FALSE]
  columns <- do.call(cbind, lapply(rows[covariates], `*`, z))
  `colnames<-`(columns, t(outer(covariates, colnames(stage), paste0)))
}

# A copy of everyone under each of `states`. `event` marks the copy that is true.
copies <- function(data, states = 1:6) {
  transform(merge(data, data.frame(under = states)), event = subtype == under)
}

# A fit by survival, whose one term is the matrix `f`.
by_survival <- function(program, fit, llf = fit$loglik[2]) {
  figures(program, setNames(coef(fit), sub("^f", "", names(coef(fit)))), vcov(fit), llf)
}

closely <- survival::coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
