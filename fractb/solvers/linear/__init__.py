"""The Newton matrices I - diag(w) df/dy that the implicit methods share."""
