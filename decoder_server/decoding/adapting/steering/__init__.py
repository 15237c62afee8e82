"""A model of the user in the loop (Willett et al. 2017), by which `tune` chooses."""
