"""A model at one point of its parameters: values, weights and numbered states."""
