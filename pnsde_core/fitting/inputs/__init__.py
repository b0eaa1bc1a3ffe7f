"""What a fit is given: the times, what each column measures, and what is free."""
