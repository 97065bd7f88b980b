"""What runs are spent on. goal.py has the interface, and strategy.py joins a goal to the learner."""
