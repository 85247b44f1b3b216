"""The SFTP server is a process of its own. It knows the inboxes, the outboxes and the register, and nothing else."""

import warnings

# asyncssh still names algorithms that its cryptography library is retiring, and that we do not accept.
warnings.filterwarnings("ignore", message=".* is deprecated", module="asyncssh")
