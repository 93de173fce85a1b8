# RRSimple and RRCrossed. A row is a person and a pair of answers, and a column is a true cell.

for (file in c("store", "reports")) source(sprintf("r/common/%s.R", file))
data <- study("pairs")
cells <- expand.grid(b = 0:1, a = 0:1)

every_pair <- function(answers) every_report(data, setNames(expand.grid(0:1, 0:1), answers))

# A share of a deck says "I have `own`", and the rest "I do not have `other`".
card <- function(answer, share, own, other) {
  mapply(function(has, lacks) dbinom(answer, 1, share * has + (1 - share) * lacks), own, 1 - other)
}
decks <- with(cells, list(
  simple = function(answers, p, t) card(answers[[1]], p, a, a) * card(answers[[2]], t, b, b),
  crossed = function(answers, p, t) card(answers[[1]], p, a, b) * card(answers[[2]], t, b, a)
))

# The share with both, from the margins and the odds ratio, is a root of Plackett's quadratic.
margins <- expit(c("second", "first"))
product <- paste("exp(log_or) *", margins[1], "*", margins[2])
middle <- sprintf("(1 + (%s + %s) * (exp(log_or) - 1))", margins[1], margins[2])
root <- sprintf("sqrt(%s^2 - 4 * (exp(log_or) - 1) * %s)", middle, product)
both <- sprintf("(2 * %s / (%s + %s))", product, middle, root)
states <- c(paste("1 -", margins[1], "-", margins[2], "+", both), paste(margins, "-", both), both)
predictors <- list(
  first = linear(~x, "a:%s"), second = linear(~x, "b:%s"), log_or = linear(~1, "log_or:%s")
)

comparisons <- list()
for (model in names(decks)) {
  answers <- paste0(model, c("_a", "_b"))
  rows <- every_pair(answers)
  given <- decks[[model]](rows[answers], 0.85, 0.8)
  sums <- with(cells, rbind(pi_a = a, pi_b = b, pi_ab = a * b))
  comparisons[[paste0(model, "_shares")]] <- fit_shares(rows, answers, given, sums)
  comparisons[[model]] <- fit_hidden(rows, predictors, states, given)
}

# Strays are a fifth state, which says no twice.
answers <- c("refusing_a", "refusing_b")
rows <- every_pair(answers)
comparisons$says_no <- fit_hidden(
  rows, c(predictors, list(strays = linear(~1, "noncompliance:%s"))),
  c(sprintf("%s * (%s)", expit("-strays"), states), expit("strays")),
  cbind(decks$crossed(rows[answers], rows$p, rows$t), rowSums(rows[answers]) == 0)
)
store("pairs", comparisons)
