"""The paper's experiments, and a scorecard that compares our results with its numbers and claims."""
