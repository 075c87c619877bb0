"""The Bayesian default: one Gibbs sampler."""
