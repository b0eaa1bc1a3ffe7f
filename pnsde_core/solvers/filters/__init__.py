"""The method of Le Fay, Särkkä and Corenflos: the parabola, the prior and the three filters."""
