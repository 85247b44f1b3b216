"""PVF files, the home folder and all that passes through it. All of it is internal."""
