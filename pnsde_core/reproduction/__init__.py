"""The paper's experiments, rerun at the paper's size."""
