"""Reads tables of loop detectors, and files of counts that serve as a demand."""
