"""The samples: finding those that are known, keeping new ones, and knowing whose they are."""
