"""The features of a model: their definitions, and how each form is computed."""
