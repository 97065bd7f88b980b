"""This package holds the goal of `risk`: reliability analysis by active learning (Echard et al., 2011)."""
