"""Many curves of one model, each fitted on its own in compiled code."""
