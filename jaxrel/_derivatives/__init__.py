"""The value, gradient and Hessian of a log-likelihood."""
