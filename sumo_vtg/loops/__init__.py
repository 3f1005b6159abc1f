"""`detectors`: what loop detectors saw on a real road or in a run, and how far the two agree."""
