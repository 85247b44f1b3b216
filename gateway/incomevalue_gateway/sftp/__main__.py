"""This runs the SFTP server as a process."""

from incomevalue.messaging.process import run_process
from incomevalue_gateway.sftp.service import SftpSettings, serve

run_process("sftp", SftpSettings, serve)
