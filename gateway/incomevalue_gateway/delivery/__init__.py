"""This package puts files in the participants' outboxes: the files of each run, and acknowledgements."""
