# TwoStageCox, as Cox's model on a copy of each person for each subtype.

for (file in c("store", "subtypes")) source(sprintf("r/common/%s.R", file))
suppressMessages(library(survey))
data <- with_subtype(study("cohort"))
rows <- copies(data)
rows$f <- features(rows, rows$under)
model <- Surv(entry, time, event) ~ f + strata(under, site)

design <- svydesign(~person, weights = ~weight, data = rows)

# With er alone, and gaps in it. A case without er is split into an event and a censored row under
# each level, by a logit among the other cases.
with_gaps <- function(weight) {
  data$w <- weight
  shares <- glm(er_seen ~ x + group + time, quasibinomial, data, w, control = exactly)
  positive <- ifelse(is.na(data$er_seen), predict(shares, data, "response"), data$er_seen)
  split <- merge(cbind(data, positive), expand.grid(level = 0:1, event = 0:1))
  split$w <- with(split, w * dbinom(event, 1, case * dbinom(level, 1, positive)))
  split$f <- features(split, split$level + 1, stage = seen_stage[c(1, 4), 1:2])
  coxph(Surv(time, event) ~ f + strata(level), split, w, w > 0,
    ties = "breslow", robust = FALSE, control = closely
  )
}
# coxph's robust errors would take the shares as known, so both steps are differentiated instead.
ones <- rep(1, nrow(data))
influence <- sapply(data$person, function(i) {
  moved <- function(step) coef(with_gaps(ones + step * (data$person == i)))
  (moved(1e-3) - moved(-1e-3)) / 2e-3
})
gaps <- by_survival("survival::coxph, on cases split by stats::glm", with_gaps(ones), NULL)
gaps$table$std_err <- sqrt(rowSums(influence^2))
gaps$errors <- "the infinitesimal jackknife of both fits, written in the script"

store("cohorts", list(
  efron = by_survival("survival::coxph", coxph(model, rows, control = closely)),
  breslow_robust = by_survival(
    "survival::coxph", coxph(model, rows, ties = "breslow", cluster = person, control = closely)
  ),
  weighted = by_survival("survey::svycoxph", svycoxph(model, design, control = closely), NULL),
  gaps = gaps
))
