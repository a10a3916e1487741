"""Machine code: compiling kernels, and evaluating a right-hand side from inside one."""
