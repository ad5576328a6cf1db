"""Parts and crews, which become variables, clocks and rules as a model is checked."""
