"""The bundled studies' targets, one table each."""
