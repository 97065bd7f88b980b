"""Files: the model, the journal of samples, and the work folder that holds a run in progress."""
