"""The whole job: its steps, their budgets and its folder."""
