"""This package decides what runs are spent on. A `Goal` chooses sites, and a strategy joins it to the learner."""
