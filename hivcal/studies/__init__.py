"""The bundled studies: a file for each, and a folder of its published scenarios."""
