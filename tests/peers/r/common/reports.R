# Fit a model of categorical reports with gnm, as a nonlinear Poisson model. Each person has a row
# for every report that they could have made, whose count `seen` is 1 or 0. The means of those rows
# sum to 1, so the Poisson likelihood is the multinomial one, less 1 for each person.

suppressMessages(library(gnm))

# A copy of each person for each row of `possible`. Its columns replace those that hold the answers.
every_report <- function(data, possible) {
  rows <- data[rep(seq_len(nrow(data)), each = nrow(possible)), ]
  could <- possible[rep(seq_len(nrow(possible)), nrow(data)), , drop = FALSE]
  given <- rows[names(possible)]
  # A blank answer has one possible report, which stays blank.
  once <- rowSums(is.na(given) & could != possible[rep(1, nrow(could)), ]) == 0
  rows$seen <- as.numeric(rowSums(given != could, na.rm = TRUE) == 0)
  rows[names(possible)] <- replace(could, is.na(given), NA)
  rows[once, ]
}

# A linear predictor. Its parameters are named by `label`, where %s stands for a column's name.
linear <- function(formula, label = "%s", start = 0) {
  list(formula = formula, label = label, start = start)
}

expit <- function(eta) sprintf("(1 / (1 + exp(-(%s))))", eta)

softmax <- function(etas) {
  sprintf("(exp(%s) / (%s))", etas, paste0("exp(", etas, ")", collapse = " + "))
}

# `mean` is the text of a report's chance, in the names of `predictors` and the columns of `rows`.
fit_mean <- function(rows, predictors, mean) {
  mean <- str2lang(mean)
  columns <- setdiff(all.vars(mean), names(predictors))
  designs <- lapply(predictors, function(each) model.matrix(each$formula, rows))
  term <- function(...) {
    list(
      predictors = lapply(names(predictors), as.name),
      variables = lapply(columns, as.name),
      term = function(predictor_labels, variable_labels) {
        labels <- lapply(c(predictor_labels, variable_labels), str2lang)
        deparse1(do.call(substitute, list(mean, setNames(labels, c(names(predictors), columns)))))
      }
    )
  }
  # gnm looks for its nonlinear terms in the global environment, and only in calls with an argument.
  assign("Chance", structure(term, class = "nonlin"), globalenv())
  owner <- rep(seq_along(designs), sapply(designs, ncol))
  frame <- rows[c("seen", columns)]
  for (name in names(designs)) frame[[name]] <- unname(designs[[name]])
  fit <- gnm(seen ~ -1 + Chance(1),
    family = poisson("identity"), data = frame, tolerance = 1e-6, iterMax = 100,
    start = sapply(predictors, `[[`, "start")[owner], verbose = FALSE
  )
  stopifnot(fit$converged)

  reported <- frame[frame$seen == 1, ]
  loglik <- function(point) {
    etas <- Map(`%*%`, reported[names(designs)], split(point, owner))
    sum(log(eval(mean, c(etas, reported[columns]))))
  }
  label <- function(each, x) sapply(colnames(x), function(name) sub("%s", name, each$label))
  estimate <- setNames(as.numeric(coef(fit)), unlist(Map(label, predictors, designs)))
  figures(
    "gnm::gnm, with each report's chance written in the script",
    estimate, observed(loglik, estimate), logLik(fit) + nrow(reported),
    errors = "numDeriv::hessian of that model's log-likelihood"
  )
}

# `states` has the text of each hidden state's chance, and `given` each row's chance in each state.
fit_hidden <- function(rows, predictors, states, given) {
  columns <- paste0("given", seq_along(states))
  rows[columns] <- as.data.frame(given)
  fit_mean(rows, predictors, paste0(columns, " * (", states, ")", collapse = " + "))
}

# Without covariates the counts are linear in the states' shares, so glm fits them. The result is
# for the sums of shares that the rows of `sums` pick out.
fit_shares <- function(rows, answers, given, sums) {
  key <- do.call(paste, rows[answers])
  count <- drop(rowsum(rows$seen, key))
  expected <- rowsum(given, key)
  x <- expected[, -1] - expected[, 1]
  fit <- glm(count ~ 0 + x,
    family = poisson("identity"), offset = expected[, 1],
    start = rep(1 / ncol(given), ncol(x)), epsilon = 1e-11
  )
  people <- drop(rowsum(rep(1, nrow(rows)), key))
  loglik <- function(shares) sum(count * log((expected[, 1] + x %*% shares) / people))
  stopifnot(fit$converged, sums[, 1] == 0)
  sums <- sums[, -1, drop = FALSE]
  # Shares are small, so they are differentiated in hundredths.
  covariance <- observed(function(percent) loglik(percent / 100), 100 * coef(fit)) / 1e4
  figures(
    "stats::glm, as a Poisson model of the counts with the identity link",
    (sums %*% coef(fit))[, 1], sums %*% covariance %*% t(sums), loglik(coef(fit)),
    errors = "numDeriv::hessian of that model's log-likelihood"
  )
}
