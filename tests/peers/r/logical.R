# LogicalPrevalence and LogicalOrPrevalence, with components missing at random.

for (file in c("store", "reports")) source(sprintf("r/common/%s.R", file))
data <- study("logical")

# The outcome holds where at least `least` of the components do.
compare <- function(name, components, least) {
  patterns <- expand.grid(sapply(components, function(each) 0:1, simplify = FALSE))
  holds <- rowSums(patterns) >= least
  rows <- every_report(data, patterns)
  allows <- function(pattern) colSums(t(rows[components]) != pattern, na.rm = TRUE) == 0
  given <- 1 * apply(patterns, 1, allows)

  # The first pattern with the outcome, and the first without it, are the references.
  labels <- do.call(paste0, patterns)
  free <- duplicated(holds)
  etas <- ifelse(free, paste0("eta", labels), "0")
  nuisance <- lapply(paste0("pattern[", labels[free], "]:%s"), linear, formula = ~x)
  states <- paste(expit(ifelse(holds, "eta", "-eta")), "*", ave(etas, holds, FUN = softmax))
  predictors <- c(list(eta = linear(~x)), setNames(nuisance, etas[free]))
  regression <- fit_hidden(rows, predictors, states, given)
  # The nuisance parameters depend on the choice of references.
  regression$table <- regression$table[c("Intercept", "x"), ]

  prevalence <- fit_shares(rows, components, given, rbind(all = holds))
  setNames(list(prevalence, regression), paste0(name, c("_prevalence", "")))
}

# The moment estimator of a + b - ab takes the last two terms from the rows that have b.
totals <- survey::svytotal(
  ~ one + a + has_b + b + ab,
  survey::svydesign(~clinic, weights = ~one, data = transform(data,
    one = 1, has_b = 1 - is.na(b), b = as.numeric(b %in% 1), ab = a * (b %in% 1)
  ))
)
moment <- survey::svycontrast(totals, list(all = quote(a / one + (b - ab) / has_b)))

store("logical", c(
  compare("either", c("a", "b"), 1),
  list(either_moment = as_fitted("survey::svycontrast, of totals", moment, NULL)),
  compare("two_of_three", c("a", "b", "c"), 2)
))
