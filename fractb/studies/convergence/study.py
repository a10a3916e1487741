from fractb.studies.convergence.driver import convergence as convergence
