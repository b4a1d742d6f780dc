# Fits one panel with msm, and prints the median CPU seconds and minus twice the log likelihood.
# Arguments: the CSV, the transitions as 12,14,..., the covariates, the optimiser, the repeats, and
# any misclassifications as 12,21,...
suppressMessages(library(msm))
given <- commandArgs(trailingOnly = TRUE)
visits <- read.csv(given[1])
if (!is.null(visits$age)) visits$age <- as.vector(scale(visits$age)) # in msm's favour
states <- max(visits$state)
allowed <- matrix(0, states, states)
for (move in strsplit(strsplit(given[2], ",")[[1]], "")) {
  allowed[as.integer(move[1]), as.integer(move[2])] <- 1
}
call <- list(
  state ~ time, subject = quote(id), data = quote(visits), qmatrix = allowed, gen.inits = TRUE,
  deathexact = states, covariates = if (given[3] != "1") as.formula(paste("~", given[3]))
)
if (length(given) > 5) { # from the starting values of msm's manual, which needs them
  visits$first <- as.integer(!duplicated(visits$id))
  errors <- matrix(0, states, states)
  for (error in strsplit(strsplit(given[6], ",")[[1]], "")) {
    errors[as.integer(error[1]), as.integer(error[2])] <- 0.1
  }
  rates <- rbind(c(0, 0.148, 0, 0.0171), c(0, 0, 0.202, 0.081), c(0, 0, 0, 0.126), 0)
  call[c("qmatrix", "gen.inits", "ematrix", "obstrue")] <- list(rates, FALSE, errors, quote(first))
}
scaled <- list(fnscale = nrow(visits), maxit = 10000, reltol = 1e-10)
call <- c(call, switch(given[4],
  default = list(),
  scaled = list(method = "BFGS", control = scaled),
  list(opt.method = given[4])
))
taken <- numeric(as.integer(given[5]))
for (turn in seq_along(taken)) taken[turn] <- sum(system.time(fit <- do.call(msm, call))[1:2])
stopifnot(fit$foundse)
cat(median(taken), sprintf("%.4f", fit$minus2loglik), "\n")
