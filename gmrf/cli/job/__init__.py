"""The job behind ``gmrf fit`` and ``gmrf krige``: read, fit or load, predict, write, save and report."""
