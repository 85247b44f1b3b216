"""The running gateway: the inbox, stored books, runs and the outbox."""
