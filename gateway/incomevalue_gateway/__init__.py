"""The gateway takes in feeds and market files, and delivers PVFs, through a home folder. All of it is internal."""
