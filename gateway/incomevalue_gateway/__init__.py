"""Every door to the outside: PVF files, the inbox and outbox, HTTP and the command line. All of it is internal."""
