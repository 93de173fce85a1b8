# A yes/no device is its chances of a yes without the trait and with it.

forced <- list(0.15, 0.9)
warner <- function(p) list(1 - p, p)

# The chance of each answer without the trait and with it. A blank answer has chance 1.
chances <- function(device, answer) {
  each <- sapply(device, function(yes) dbinom(answer, 1, yes))
  replace(each, is.na(each), 1)
}

# A binomial family whose mean is the chance of a yes, and whose link is the trait's.
through <- function(device, link = "logit", family = binomial) {
  low <- device[[1]]
  span <- device[[2]] - low
  trait <- make.link(link)
  randomized <- structure(class = "link-glm", list(
    name = paste("randomized", link),
    linkfun = function(mu) trait$linkfun(pmin(pmax((mu - low) / span, 0.05), 0.95)),
    linkinv = function(eta) low + span * trait$linkinv(eta),
    mu.eta = function(eta) span * trait$mu.eta(eta),
    valideta = trait$valideta
  ))
  family(randomized)
}
