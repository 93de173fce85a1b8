# Read a study, and write a family's figures with the programs that made them.

study <- function(name) read.csv(sprintf("data/%s.csv.gz", name))

# A warning may mean that a fit has not converged.
options(warn = 2)

exactly <- glm.control(epsilon = 1e-15, maxit = 500)

# `program` names the function that fitted the model, and `errors` what gave the standard errors.
figures <- function(program, estimate, covariance, llf = NULL, errors = program) {
  labels <- sub("(Intercept)", "Intercept", names(estimate), fixed = TRUE)
  table <- data.frame(
    estimate = as.numeric(estimate), std_err = sqrt(diag(as.matrix(covariance))), row.names = labels
  )
  c(list(program = program, errors = errors, table = table), llf = as.numeric(llf))
}

# The figures of a fit that has the usual methods.
as_fitted <- function(program, fit, llf = logLik(fit)) figures(program, coef(fit), vcov(fit), llf)

# Fisher scoring reports the expected information, and rrstats the observed.
observed <- function(loglik, estimate) {
  solve(-numDeriv::hessian(function(step) loglik(estimate + step), 0 * estimate,
    method.args = list(eps = 0.01)
  ))
}

# Each package that a comparison names, as in `lme4::glmer`, gets its version recorded.
store <- function(family, comparisons) {
  text <- unlist(lapply(comparisons, `[`, c("program", "errors")))
  used <- sort(unique(unlist(regmatches(text, gregexpr("\\w+(?=::)", text, perl = TRUE)))))
  versions <- sapply(used, packageDescription, fields = "Version", simplify = FALSE)
  for (name in names(comparisons)) {
    table <- comparisons[[name]]$table
    comparisons[[name]]$table <- c(list(name = I(rownames(table))), lapply(table, I))
  }
  jsonlite::write_json(
    list(versions = c(R = as.character(getRversion()), versions), comparisons = comparisons),
    sprintf("figures/%s.json", family),
    auto_unbox = TRUE, digits = I(13), pretty = TRUE
  )
}
