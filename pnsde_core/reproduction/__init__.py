"""This package reruns the paper's experiments at the paper's size, for `pnsde reproduce`."""
