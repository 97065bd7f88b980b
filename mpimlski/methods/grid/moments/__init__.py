"""The exact mean and variances of a Gaussian grid model."""
