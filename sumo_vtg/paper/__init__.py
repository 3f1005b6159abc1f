"""The paper's experiments, and a scorecard of its numbers and claims."""
