"""One model at many orders, parameter values and initial values."""
