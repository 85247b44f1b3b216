"""Valuing a book: the schedule, the curve, the batches, and the checks before anything leaves."""
