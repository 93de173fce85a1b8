# RRPredictor: a yes/no outcome by gnm, and a normal one by its likelihood.

for (file in c("store", "devices", "reports")) source(sprintf("r/common/%s.R", file))
data <- study("questions")

rows <- every_report(data, expand.grid(answer = 0:1, ill = 0:1))
outcome <- expit(c("(2 * ill - 1) * eta", "(2 * ill - 1) * (eta + effect)"))
yes_no <- fit_hidden(
  rows, list(eta = linear(~x), effect = linear(~1, "answer"), trait = linear(~x, "trait:%s")),
  paste(expit(c("-trait", "trait")), "*", outcome), chances(forced, rows$answer)
)

given <- chances(forced, data$answer)
loglik <- function(b) {
  has <- plogis(b[4] + b[5] * data$x)
  density <- dnorm(data$score, outer(b[1] + b[3] * data$x, c(0, b[2]), `+`), exp(b[6]))
  sum(log(rowSums(cbind(1 - has, has) * given * density)))
}
start <- c(Intercept = 0, answer = 1, x = 0, "trait:Intercept" = 0, "trait:x" = 0, log_sigma = 0)
best <- optim(start, loglik, function(b) numDeriv::grad(loglik, b),
  method = "BFGS", control = list(fnscale = -nrow(data), reltol = 1e-16, maxit = 1000)
)
stopifnot(best$convergence == 0)
normal <- figures(
  "stats::optim, on a likelihood written in the script", best$par, observed(loglik, best$par),
  best$value,
  errors = "numDeriv::hessian of that likelihood"
)

store("predictor", list(binomial = yes_no, gaussian = normal))
