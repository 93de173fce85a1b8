# RRBinary: links, devices, a penalty, strays and a random intercept.

for (file in c("store", "devices", "reports")) source(sprintf("r/common/%s.R", file))
data <- study("binary")

by_glm <- function(formula, family) {
  fit <- glm(formula, family, data, start = c(0, 0, 0), control = exactly)
  x <- model.matrix(fit)
  loglik <- function(point) -sum(family$dev.resids(fit$y, family$linkinv(drop(x %*% point)), 1)) / 2
  figures(
    "stats::glm, with the device in its link", coef(fit), observed(loglik, coef(fit)), logLik(fit),
    errors = "numDeriv::hessian of glm's deviance"
  )
}

firth <- glm(forced ~ x + group, binomial(brglm2::mis("logit", forced[[2]], 1 - forced[[1]])), data,
  method = brglm2::brglmFit, type = "MPL_Jeffreys", start = c(0, 0, 0), epsilon = 1e-12
)

by_glmer <- function(points) {
  fit <- lme4::glmer(pupil ~ x + group + (1 | school), data, through(forced),
    nAGQ = points,
    control = lme4::glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))
  )
  # glmer's Hessian is of the deviance, in the standard deviation and then the coefficients.
  sd <- unname(lme4::getME(fit, "theta"))
  scale <- c(1 / sd, 1, 1, 1)
  figures(
    "lme4::glmer, with the device in its link", c("log_sd:Intercept" = log(sd), lme4::fixef(fit)),
    2 * solve(fit@optinfo$derivs$Hessian) * outer(scale, scale), logLik(fit)
  )
}

trait <- list(eta = linear(~ x + group))
has <- expit("eta")
lacks <- expit("-eta")

twice <- every_report(data, expand.grid(forced = 0:1, second = 0:1))

# `yes` is the text of the chance of a yes, which may use a second predictor, `other`.
one_answer <- function(rows, yes, other = linear(~1, "noncompliance:%s")) {
  rows <- every_report(rows, data.frame(answer = 0:1))
  chance <- sprintf("1 - answer + (2 * answer - 1) * (%s)", yes)
  fit_mean(rows, c(trait, list(other = other)), chance)
}
strays <- expit("other")
follows <- expit("-other")
# The anchor is a second row for each person, on which nobody has the trait.
anchored <- rbind(
  transform(data, answer = careless, real = 1), transform(data, answer = anchor, real = 0)
)

store("binary", list(
  logit = by_glm(forced ~ x + group, through(forced)),
  probit = by_glm(crosswise ~ x + group, through(warner(data$p), "probit")),
  cloglog = by_glm(forced ~ x + group, through(forced, "cloglog")),
  firth = as_fitted("brglm2::brglmFit, with its link for misclassification", firth, NULL),
  two_answers = fit_hidden(
    twice, trait, c(lacks, has), chances(forced, twice$forced) * chances(warner(0.8), twice$second)
  ),
  says_no = one_answer(
    transform(data, answer = refusing), sprintf("%s * (1 - p * %s)", follows, lacks),
    linear(~group, "noncompliance:%s")
  ),
  denial = one_answer(
    transform(data, answer = denying), sprintf("%s * %s + %s * (1 - p)", has, follows, lacks)
  ),
  random_answers = one_answer(
    anchored, sprintf("%s / 2 + %s * (0.15 + 0.7 * real * %s)", strays, follows, has)
  ),
  unknown_innocuous = one_answer(
    transform(data, answer = unrelated), sprintf("p * %s + (1 - p) * %s", has, expit("other")),
    linear(~1, "innocuous:%s")
  ),
  random_intercept = by_glmer(25),
  laplace = by_glmer(1)
))
