"""What a gateway keeps on the server, and does about a server that loses it."""
