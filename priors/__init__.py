"""The bundled studies' priors, one table each."""
