# ListExperiment, RRCategorical and RRNumeric.

for (file in c("store", "reports")) source(sprintf("r/common/%s.R", file))
data <- study("questions")

least_squares <- function(formula, labels = c("Intercept", "x"), program = "stats::lm") {
  fit <- lm(formula, data)
  covariance <- sandwich::vcovHC(fit, "HC0")
  figures(program, setNames(coef(fit), labels), covariance, errors = "sandwich::vcovHC")
}
list_labels <- c("control:Intercept", "control:x", "Intercept", "x")

# An amount's expected answer is `shift` plus `factor` times the truth.
on_scores <- function(given, shift, factor) {
  least_squares((given - shift) / factor ~ x, program = "stats::lm, on the scores")
}

counts <- subset(every_report(data, data.frame(count = 0:4)), count <= 3 + long)
# `controls` has the control statements' logit: one, or one without the trait and one with it.
by_likelihood <- function(controls) {
  odds <- sprintf("exp(%s)", names(controls))
  binomial <- sprintf("%1$s^%2$s / (1 + %1$s)^3", odds, c("count", "(count - long)"))
  fit_hidden(
    counts, c(list(eta = linear(~x)), controls), paste(expit(c("-eta", "eta")), "*", binomial),
    with(counts, cbind(choose(3, count), choose(3, count - long)))
  )
}

answers <- every_report(data, data.frame(category = 0:2))
die <- (0.75 * diag(3) + c(0.1, 0.05, 0.1))[answers$category + 1, ]
below <- expit(c("low - eta", "high - eta"))
ordinal <- fit_hidden(
  answers,
  list(eta = linear(~ 0 + x), low = linear(~1, "cut[0]"), high = linear(~1, "cut[1]", start = 1)),
  paste(c(below, 1), "-", c(0, below)), die
)

store("questions", list(
  list_linear = least_squares(count ~ x * long, list_labels),
  double_list = least_squares(I(count - other_count) ~ x * I(2 * long - 1), list_labels),
  list_mle = by_likelihood(list(h = linear(~x, "control:%s"))),
  list_unconstrained = by_likelihood(
    list(h0 = linear(~x, "control[0]:%s"), h1 = linear(~x, "control[1]:%s"))
  ),
  category_shares = fit_shares(answers, "category", die, rbind("1" = 0:2 == 1, "2" = 0:2 == 2)),
  multinomial = fit_hidden(
    answers, list(one = linear(~x, "1:%s"), two = linear(~x, "2:%s")),
    softmax(c("0", "one", "two")), die
  ),
  ordinal = ordinal,
  scrambled = on_scores(data$scrambled, 0.7 * 1.2 * 5, 0.3 + 0.7 * 1.2),
  unrelated_number = on_scores(data$unrelated, 0.3 * 18, 0.7)
))
