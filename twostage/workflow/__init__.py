"""What is done with any procedure: advance a study, advise on it, size it before a pilot."""
