"""`Varying`: covariates and normal random effects on any parameter of any model."""
