"""The models. Each is a fit, a law and dynamics; nothing outside this package names one."""
