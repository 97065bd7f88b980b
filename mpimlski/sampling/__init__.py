"""Sampling tools that know no model: quasi-Monte Carlo, maximin selection, mixtures and Markov chain samplers."""
