"""The run folder. Nothing here runs a model, or any code that a folder holds."""
