# TwoStagePolytomous: PCL, the MLE with and without gaps, cases alone, and matched sets.

for (file in c("store", "reports", "subtypes")) source(sprintf("r/common/%s.R", file))
suppressMessages({
  library(survival)
  library(VGAM)
})
data <- with_subtype(study("tumours"))
cases <- subset(data, case == 1)
controls <- subset(data, case == 0)

conditional <- function(rows) {
  f <- features(rows, ave(rows$subtype, rows$set, FUN = max))
  clogit(case ~ f + strata(set), rows, method = "breslow", control = closely)
}

# Under PCL, each case makes a set with all of the controls.
sets <- rbind(transform(cases, set = person), merge(controls, data.frame(set = cases$person)))
fit <- conditional(sets)
pcl <- by_survival("survival::clogit, with each case against every control", fit)
# No package has its sandwich. This is each control's influence on the score.
influence <- Reduce(`+`, lapply(1:6, function(m) {
  f <- features(controls, rep(m, nrow(controls)))
  share <- proportions(drop(exp(f %*% coef(fit))))
  sum(cases$subtype == m) * share * sweep(f, 2, colSums(share * f))
}))
sandwich <- pcl
sandwich$table$std_err <- sqrt(diag(vcov(fit) + crossprod(influence %*% vcov(fit))))
sandwich$errors <- "survival::clogit's covariance, plus the controls' term written in the script"

# The second stage is a constraint on a multinomial logit. Its intercepts are not stored.
by_vglm <- function(rows, stage, w = rep(1, nrow(rows))) {
  constraints <- list("(Intercept)" = diag(nrow(stage)), x = stage, group = stage)
  fit <- vglm(factor(subtype) ~ x + group, multinomial(refLevel = 1), cbind(rows, w)[w > 0, ], w,
    constraints = constraints, criterion = "coefficients", epsilon = 1e-9, half.stepsizing = FALSE
  )
  slopes <- -seq_len(nrow(stage))
  estimate <- setNames(coef(fit)[slopes], t(outer(c("x", "group"), colnames(stage), paste0)))
  figures("VGAM::vglm, with constraints", estimate, vcov(fit)[slopes, slopes], logLik(fit))
}

design <- survey::svydesign(~psu, weights = ~weight, data = data)
replicated <- survey::withReplicates(survey::as.svrepdesign(design, mse = TRUE), function(w, rows) {
  table <- by_vglm(rows, second_stage, w)$table
  setNames(table$estimate, rownames(table))
})

# Someone could be a control, or any subtype as far as their own gaps would show it. Controls take
# the first subtype's characteristics, as blanks would count as gaps.
filled <- data
filled[data$case == 0, c("er_seen", "grade_seen")] <- list(0, 1)
possible <- with(subtypes, data.frame(case = 1, er_seen = er, grade_seen = grade))
rows <- every_report(filled, rbind(c(0, 0, 1), possible))
allows <- function(name) {
  outer(rows[[name]], possible[[name]], function(seen, level) is.na(seen) | seen == level)
}
slopes <- lapply(paste0("%s", colnames(seen_stage)), linear, formula = ~ 0 + x + group)
intercepts <- lapply(paste("subtype", 1:6), linear, formula = ~1)
sums <- apply(second_stage == 1, 1, function(z) paste0("z", which(z), collapse = " + "))
gaps <- fit_hidden(
  rows, setNames(c(slopes, intercepts), c(paste0("z", 1:4), paste0("a", 1:6))),
  softmax(c("0", paste0("a", 1:6, " + ", sums))),
  cbind(1 - rows$case, rows$case * allows("er_seen") * allows("grade_seen"))
)
gaps$table <- head(gaps$table, -6)

store("subtypes", list(
  pcl_information = pcl,
  pcl = sandwich,
  mle = by_vglm(data, second_stage),
  mle_gaps = gaps,
  mle_jackknife = figures(
    "survey::withReplicates, of VGAM::vglm", coef(replicated), vcov(replicated)
  ),
  case_only = by_vglm(cases, second_stage[-1, -1]),
  matched = by_survival("survival::clogit", conditional(with_subtype(study("matched"))))
))
